<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    One backlight, at /org/wledd/Backlight1/NAME. A name with a hyphen or a dot is escaped as
    systemd does: mp3309-bl is at mp3309_2dbl.

    A reply means that the request was accepted; ActualBrightness says when the chip has it.
    A refused request changes nothing. Errors are from org.freedesktop.DBus.Error:
    InvalidArgs, NotSupported, AccessDenied, InteractiveAuthorizationRequired (polkit wants a
    password), LimitsExceeded (try later) and IOError. A caller must stay until the reply, or the
    bus may no longer know who it was.

    Anyone may read. Members marked "administrators" need root or the polkit action
    org.wledd.backlight1.administer. Other changes need root, the video group or the polkit
    action org.wledd.backlight1.set, which the active local login has.

    Every property is announced by PropertiesChanged, at most 20 times a second, and a fade's
    progress 5 times a second; the last value is always sent.
  -->
  <interface name="org.wledd.Backlight1">
    <!-- What was asked for, 0 to MaxBrightness. A write uses the board's fade_ms. -->
    <property name="Brightness" type="u" access="readwrite"/>
    <!--
      Switches the light, and leaves Brightness alone. It is true after every boot. Writing true
      also ends idleness.
    -->
    <property name="Power" type="b" access="readwrite"/>
    <!-- Whether Brightness follows the light sensor. NotSupported if there is none. -->
    <property name="Auto" type="b" access="readwrite"/>
    <!-- From -1 (left eye only) to 1 (right eye only). The favoured eye does not change. -->
    <property name="Balance" type="d" access="readwrite"/>
    <!--
      The luminance of what the chips have now, by the board's nits table; -1 without one, or
      beyond it. A write sets Brightness to BrightnessForNits.
    -->
    <property name="Nits" type="d" access="readwrite"/>

    <!-- The top of the scale. -->
    <property name="MaxBrightness" type="u" access="read"/>
    <!-- The lowest Brightness that is not dark: 0, unless the board's zero is "off". -->
    <property name="LowestLit" type="u" access="read"/>
    <!-- What the chips have now, after floor, caps and fades. 0 when off or offline. -->
    <property name="ActualBrightness" type="u" access="read"/>
    <!--
      Average current in the brightest string, from what was written; if offline, the most.
      While lit it is -1 on a board that gives max_step, and so no currents.
    -->
    <property name="CurrentMilliamps" type="d" access="read"/>
    <!-- The same during a strobe pulse. Without a strobe it equals CurrentMilliamps. -->
    <property name="PeakMilliamps" type="d" access="read"/>
    <!-- The lowest cap, or MaxBrightness. -->
    <property name="Limit" type="u" access="read"/>
    <!--
      "", "thermal", "thermal-sensor", "battery", "low-battery", "peak-current", "refresh-rate",
      "dim", "idle", "schedule", "selftest", a fault that derates, or the reason of a hold.
    -->
    <property name="LimitReason" type="s" access="read"/>
    <!-- True if that cap is a hold. LimitReason is then a client's own text, whatever it says. -->
    <property name="LimitByClient" type="b" access="read"/>
    <!-- When that cap ends, in seconds since 1970; 0 if that is not known. -->
    <property name="LimitUntil" type="d" access="read"/>
    <!--
      False if a chip that is out of reach may be above Limit, or lit despite DarkReason, and
      while a level or pulse width that wledd cannot set may be above Limit.
    -->
    <property name="InForce" type="b" access="read"/>
    <!--
      The first that holds of "shutdown", "sleep", "power", "lid", "presence", "display",
      "refresh-rate", "schedule", "idle", "fault" (which has darkened every chip) and "zero" (a
      dark level is shown), or "" if none does. Only "power" and "zero" are a user's choice.
    -->
    <property name="DarkReason" type="s" access="read"/>
    <!-- When that reason ends, in seconds since 1970; 0 if that is not known. -->
    <property name="DarkUntil" type="d" access="read"/>
    <!--
      "", or what made the flash limit hold a rise back in the last 3 s: a request's cause, the
      reason of a cap or of darkness, "balance", "strobe" or "recovery".
    -->
    <property name="FlashCause" type="s" access="read"/>
    <!-- Whether a client holds KeepAwake. -->
    <property name="KeptAwake" type="b" access="read"/>
    <!-- The backlight that this one follows, or "". -->
    <property name="Follows" type="s" access="read"/>
    <!-- The display's rate, with panel strobing and a display table; 0 if it is unknown. -->
    <property name="RefreshRate" type="d" access="read"/>
    <!-- The last reading, or -1 if there has been none. Readings stop while off or manual. -->
    <property name="Lux" type="d" access="read"/>
    <!-- Strobe pulses a second, or 0. -->
    <property name="StrobeRate" type="d" access="read"/>
    <!-- Strobe pulse width in microseconds, or 0. -->
    <property name="StrobePulse" type="u" access="read"/>
    <!-- Each chip's model, as "mp3318", or "mp3314a-1" and "mp3314a-2" where one repeats. -->
    <property name="Chips" type="as" access="read"/>
    <!--
      Active faults: led-open, led-short, led-ground, output-short, over-voltage, over-current,
      over-temperature, under-voltage, bus-error, reset.
    -->
    <property name="Faults" type="as" access="read"/>
    <!-- False if a chip cannot be read, or is offline. Faults are then unknown, not absent. -->
    <property name="FaultsKnown" type="b" access="read"/>
    <!-- Those of "light", "temperature", "battery", "proximity" and "pulse width" that fail. -->
    <property name="FailedSensors" type="as" access="read"/>
    <!-- "ok"; "degraded" by a fault, derating, a failed sensor or CalibrationError; "offline". -->
    <property name="Health" type="s" access="read"/>
    <!-- What `wledctl check` calls unsafe in this backlight's design. -->
    <property name="Unsafe" type="as" access="read"/>
    <!-- True from BeginTest until that test ends. -->
    <property name="Testing" type="b" access="read"/>
    <!-- Whether a calibration file is in use. -->
    <property name="Calibrated" type="b" access="read"/>
    <!-- "", or why the calibration file that the board names is not in use. -->
    <property name="CalibrationError" type="s" access="read"/>
    <!-- For each of Chips, the eye that it lights: "left", "right", or "" for neither or both. -->
    <property name="Eyes" type="as" access="read"/>
    <!-- Those of Faults that are on a chip with an eye, as "right: led-open". -->
    <property name="EyeFaults" type="as" access="read"/>
    <!--
      Under width dimming, heat and faults do not cap the level, but scale the light at every
      level. This is "", or the reason of the cap that does so, as in LimitReason.
    -->
    <property name="ScaledBy" type="s" access="read"/>
    <!-- The share of the light that it leaves, or 1. -->
    <property name="ScaledTo" type="d" access="read"/>
    <!-- True while the light is still fading to the darkness that DarkReason gives. -->
    <property name="FadingOut" type="b" access="read"/>
    <!-- Whether the board has an idle table, which GoIdle needs. -->
    <property name="HasIdle" type="b" access="read"/>
    <!-- Whether the board names a light sensor, which Auto needs. -->
    <property name="HasLightSensor" type="b" access="read"/>
    <!-- Whether that sensor is being read, and its last reading succeeded. If not, Lux is old. -->
    <property name="LuxIsCurrent" type="b" access="read"/>

    <!--
      Fade to a level, in up to 600,000 ms, from wherever the last fade has got to. If that wakes
      an idle panel, or Power is written true before the fade would end, it rises from dark.
    -->
    <method name="SetBrightness">
      <arg name="value" type="u" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
    </method>
    <!--
      Power, with a fade of up to 600,000 ms to dark or from dark. Power and DarkReason change at
      once. Any other reason to be dark, or a fault, cuts the fade short.
    -->
    <method name="SetPower">
      <arg name="on" type="b" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
    </method>
    <!--
      Key steps up or down. Each changes the chip's level, until the floor or Limit. The reply is
      the level reached. That is Brightness, except where the schedule holds the light below it:
      the steps then lower Limit instead, until the schedule's cap lifts.
    -->
    <method name="Step">
      <arg name="steps" type="i" direction="in"/>
      <arg name="brightness" type="u" direction="out"/>
    </method>
    <!-- One such step, of a size given on the brightness scale. -->
    <method name="Adjust">
      <arg name="change" type="i" direction="in"/>
      <arg name="brightness" type="u" direction="out"/>
    </method>
    <!--
      Change the timing and keep the average current. The reply waits until the chips have been
      written. If one is offline or takes over a second, the reply is IOError and the timing waits
      for it. A longer panel duty than the board file's is also saved first, which can take 2 s.
      With a display table the rate is the display's, and a claim can only lower the current.
      NotSupported under width dimming.
    -->
    <method name="SetStrobe">
      <arg name="rate_hz" type="d" direction="in"/>
      <arg name="pulse_us" type="u" direction="in"/>
    </method>
    <!--
      Cap the brightness until Release, or until the caller leaves the bus. It is neither saved
      nor learned. The reason has 1 to 64 characters. A client may have 16 holds, and all 256.
    -->
    <method name="Hold">
      <arg name="limit" type="u" direction="in"/>
      <arg name="reason" type="s" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
      <arg name="cookie" type="u" direction="out"/>
    </method>
    <!-- A Hold at this share, 0 to 1, of what is shown. -->
    <method name="Dim">
      <arg name="factor" type="d" direction="in"/>
      <arg name="reason" type="s" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
      <arg name="cookie" type="u" direction="out"/>
    </method>
    <!-- End one of the caller's own holds. -->
    <method name="Release">
      <arg name="cookie" type="u" direction="in"/>
    </method>
    <!--
      Cap the brightness until Undim, any brightness request, a resume or a restart. It outlasts
      its caller, and is neither saved nor learned.
    -->
    <method name="DimTo">
      <arg name="limit" type="u" direction="in"/>
    </method>
    <!-- End DimTo. -->
    <method name="Undim"/>
    <!--
      DimTo, for commands that may overtake each other. A call is ignored for 10 s after one with
      a higher turn. A negative limit is 30 % of what is shown, and never brightens.
    -->
    <method name="DimInTurn">
      <arg name="limit" type="i" direction="in"/>
      <arg name="turn" type="t" direction="in"/>
    </method>
    <!-- Undim, in the same order of turns. -->
    <method name="UndimInTurn">
      <arg name="turn" type="t" direction="in"/>
    </method>
    <!--
      Someone is there: it counts as input, and overrides "lid" and "presence" until that sensor
      next changes. It never overrides Power, sleep, a fault or a limit.
    -->
    <method name="Wake"/>
    <!--
      Go dark as if the idle time had run out: until input, Wake, or Power is written true.
      NotSupported without an idle table, or if no input device could wake it. LimitsExceeded
      while a client holds KeepAwake, or the touch screen is under a finger or held by another
      program.
    -->
    <method name="GoIdle"/>
    <!-- GoIdle, with a fade as in SetPower. Input during the fade wakes it. -->
    <method name="FadeToIdle">
      <arg name="fade_ms" type="u" direction="in"/>
    </method>
    <!-- Hold off idleness until the caller leaves the bus. It counts as one of its holds. -->
    <method name="KeepAwake"/>
    <!-- The level nearest to a luminance. NotSupported without a nits table. Anyone may ask. -->
    <method name="BrightnessForNits">
      <arg name="nits" type="d" direction="in"/>
      <arg name="brightness" type="u" direction="out"/>
    </method>
    <!--
      The level at which the brightest string's average current is nearest to this. NotSupported
      on a board that gives max_step. Anyone may ask.
    -->
    <method name="BrightnessForMilliamps">
      <arg name="milliamps" type="d" direction="in"/>
      <arg name="brightness" type="u" direction="out"/>
    </method>
    <!--
      What a level would give under the floor and the present caps, for each light that can be
      dimmed by itself: its eye or else its chip, and a string's average current. Anyone may ask.
    -->
    <method name="GetCurrents">
      <arg name="level" type="u" direction="in"/>
      <arg name="currents" type="a(sd)" direction="out"/>
    </method>
    <!-- Forget what auto-brightness has learned. -->
    <method name="ResetAutoCurve"/>
    <!--
      Administrators. Fire the MP3318's flash, rounded down to 5 mA and 50 ms. NotSupported
      unless the board file sets a flash limit. LimitsExceeded while cooling down, off, hot
      or faulty, or if it would pass max_flashes_per_s.
    -->
    <method name="Flash">
      <arg name="milliamps" type="d" direction="in"/>
      <arg name="ms" type="u" direction="in"/>
    </method>
    <!--
      Administrators. End derating, and light chips that a fault switched off. A chip that may
      have latched a fault is switched off and on. The log is kept. NotSupported, after doing
      all that it can, if a chip may still hold a fault that wledd has no way to release.
    -->
    <method name="ClearFaults"/>
    <!--
      One entry for each chip and fault since start: chip, fault, occurrences, first and last
      seen (microseconds since 1970), active, and lasting (seen by two polls in a row).
    -->
    <method name="GetFaultLog">
      <arg name="entries" type="a(ssuttbb)" direction="out"/>
    </method>
    <!--
      What has changed the light, oldest first: up to 300 entries, kept across boots. Each has its
      first and last time (microseconds since 1970), a kind, a cause, a detail, the values before
      and after, and how many small changes in a row it stands for.

      kind     cause                     detail                       before and after
      start    "start" or "reload"       what a calibration does      Brightness
      level    as in Changed                                          Brightness
      cap      as in LimitReason         "scales", as in ScaledBy     the cap, or -1 for none
               "hold"                    the client's own text        the same
      dark     as in DarkReason          a cause, or "wake"           1 while it holds, else 0
      fault    as in Faults              the chip, and its eye        the same
      balance  "balance"                                              Balance
      auto     "auto"                                                 1 while Auto is on, else 0
    -->
    <method name="GetHistory">
      <arg name="entries" type="a(ttsssddu)" direction="out"/>
    </method>
    <!--
      Over each chip's life: the chip, its lit hours, the mA-hours of one string (-1 on a board
      that gives max_step), and how often each fault was raised.
    -->
    <method name="GetCounters">
      <arg name="chips" type="a(sdda{su})" direction="out"/>
    </method>
    <!--
      Read the documented registers: chip, register, value, expected value, and both decoded.
      Fault bits that this clears are recorded like a poll's.
    -->
    <method name="DumpRegisters">
      <arg name="registers" type="a(syyyss)" direction="out"/>
    </method>
    <!-- The same for one of Chips, so that a chip that is offline does not hide the others. -->
    <method name="DumpChip">
      <arg name="chip" type="s" direction="in"/>
      <arg name="registers" type="a(syyyss)" direction="out"/>
    </method>
    <!-- Each chip's table from the board file that is running, as JSON. -->
    <method name="GetChipSettings">
      <arg name="tables" type="as" direction="out"/>
    </method>
    <!--
      What each of up to 256 levels would give, under the floor and the present caps:
      ActualBrightness, the strobe's duty or 1, and each chip's code, or -1 for off.
    -->
    <method name="GetOutputs">
      <arg name="levels" type="au" direction="in"/>
      <arg name="outputs" type="a(udai)" direction="out"/>
    </method>
    <!--
      Clear the low bits of the level, and hold back the write that should latch them for 1,000
      to 20,000 ms, or until the level changes. If the light falls, the chip has no latch.
      NotSupported unless a lit chip takes its level in two writes.
    -->
    <method name="TryLatch">
      <arg name="ms" type="u" direction="in"/>
    </method>
    <!--
      Begin a self-test of this backlight and all that are tied to it, and switch Auto off. Until
      it ends, Brightness, Power, Auto and Balance are saved as they are now, whoever changes them.
      LimitsExceeded if a test is running already. It counts as one of the caller's holds.
    -->
    <method name="BeginTest"/>
    <!--
      End the caller's test, if it has one, and put back those four and any DimTo. The same
      happens if the caller leaves the bus, at a reload, and when wledd stops.
    -->
    <method name="EndTest"/>
    <!--
      In the caller's test, hold the amplitude at a share of the usual, above 0 and up to 1, as
      heat would. NotSupported unless the board dims by width.
    -->
    <method name="TryAmplitude">
      <arg name="share" type="d" direction="in"/>
    </method>

    <!--
      Brightness changed. The cause is "dbus", "file", "key", "mirror", "auto", "follows" or
      "selftest". Of more than eight changes in 50 ms, the first seven and the last are sent.
    -->
    <signal name="Changed">
      <arg name="brightness" type="u"/>
      <arg name="cause" type="s"/>
    </signal>
    <!-- A fault began, or cleared. -->
    <signal name="Fault">
      <arg name="chip" type="s"/>
      <arg name="name" type="s"/>
      <arg name="active" type="b"/>
    </signal>
  </interface>
</node>
