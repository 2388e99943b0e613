"""`wledctl mqtt`: shows each backlight in Home Assistant, through an MQTT broker.

`_main` starts a `_bridge`, which joins `_backlights` (D-Bus) to a `_connection` (MQTT). On the way
out, `_entities` says what to publish and `_retained` what is still to send. On the way in,
`_commands` checks each message and `_obey` turns it into calls.
"""
