<?xml version="1.0" encoding="UTF-8"?>
<protocol name="drm">
  <copyright>SPDX-License-Identifier: MIT</copyright>

  <interface name="wl_drm" version="2">
    <description summary="how Mesa shared GPU buffers before linux-dmabuf">
      No crate ships this protocol, so this file declares its messages. Older
      clients still learn from it which render node the compositor uses.
    </description>

    <enum name="error">
      <entry name="authenticate_fail" value="0" summary="the kernel refused to authenticate the client"/>
      <entry name="invalid_format" value="1" summary="the format was not announced"/>
      <entry name="invalid_name" value="2" summary="the buffer could not be imported"/>
    </enum>

    <request name="authenticate">
      <arg name="id" type="uint"/>
    </request>

    <request name="create_buffer">
      <arg name="id" type="new_id" interface="wl_buffer"/>
      <arg name="name" type="uint"/>
      <arg name="width" type="int"/>
      <arg name="height" type="int"/>
      <arg name="stride" type="uint"/>
      <arg name="format" type="uint"/>
    </request>

    <request name="create_planar_buffer">
      <arg name="id" type="new_id" interface="wl_buffer"/>
      <arg name="name" type="uint"/>
      <arg name="width" type="int"/>
      <arg name="height" type="int"/>
      <arg name="format" type="uint"/>
      <arg name="offset0" type="int"/>
      <arg name="stride0" type="int"/>
      <arg name="offset1" type="int"/>
      <arg name="stride1" type="int"/>
      <arg name="offset2" type="int"/>
      <arg name="stride2" type="int"/>
    </request>

    <request name="create_prime_buffer" since="2">
      <arg name="id" type="new_id" interface="wl_buffer"/>
      <arg name="name" type="fd"/>
      <arg name="width" type="int"/>
      <arg name="height" type="int"/>
      <arg name="format" type="uint"/>
      <arg name="offset0" type="int"/>
      <arg name="stride0" type="int"/>
      <arg name="offset1" type="int"/>
      <arg name="stride1" type="int"/>
      <arg name="offset2" type="int"/>
      <arg name="stride2" type="int"/>
    </request>

    <event name="device">
      <arg name="name" type="string"/>
    </event>

    <event name="format">
      <arg name="format" type="uint"/>
    </event>

    <event name="authenticated"/>

    <event name="capabilities">
      <arg name="value" type="uint"/>
    </event>
  </interface>
</protocol>
