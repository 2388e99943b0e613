"""Why a backlight refuses a request. A refused request changes nothing."""


class Refusal(Exception):
    """A request was not carried out. The message is for the user."""


class InvalidRequest(Refusal):
    """A value is out of range."""


class Unsupported(Refusal):
    """This board cannot do it."""


class NotNow(Refusal):
    """It may work later."""
