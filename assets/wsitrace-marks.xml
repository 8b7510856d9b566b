<?xml version="1.0" encoding="UTF-8"?>
<protocol name="wsitrace_marks">
  <copyright>SPDX-License-Identifier: MIT</copyright>

  <interface name="wsitrace_marks_v1" version="1">
    <description summary="places Vulkan calls among a connection's requests">
      libwayland keeps one order for all requests of a connection, so a request
      that lies between a call's two marks was issued during that call.

      No compositor announces this interface. The Vulkan layer binds it under
      the reserved name 0x77736974, on a registry of its own, and only where the
      connection leads to wsitrace's tap. The tap turns that bind into
      wl_display.get_registry, so that the compositor sees no gap in the object
      ids, drops that object's events, and keeps its requests for itself.

      The calls' names, arguments and results travel on the side channel.
    </description>

    <request name="hello">
      <description summary="join this connection to a side channel">
        The first request.
      </description>
      <arg name="token" type="uint" summary="as in the side channel's hello"/>
      <arg name="connection" type="uint" summary="counts from 1 in each process"/>
    </request>

    <request name="enter">
      <description summary="a call begins">
        Queued after the call was reported, and before the driver sees it.
      </description>
      <arg name="call" type="uint" summary="the call's id on the side channel"/>
    </request>

    <request name="leave">
      <description summary="a call ends">
        Queued after the result was reported, and before the application sees it.
      </description>
      <arg name="call" type="uint" summary="the call's id on the side channel"/>
    </request>
  </interface>
</protocol>
