<?xml version="1.0" encoding="UTF-8"?>
<!-- Receive topics by UDP alone. Discovery, and how far it reaches, stay as ROS sets them.
     A process that is paused for a few seconds can lose its shared-memory port for good. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="eqf_relnav" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
