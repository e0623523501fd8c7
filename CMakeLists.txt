cmake_minimum_required(VERSION 3.20)
project(eqf_relnav)

option(INTERFACES_ONLY "Build only the messages, for a copy of the package that pip installed" OFF)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Calibration.msg
  msg/FilterUpdate.msg
  msg/FreeDrift.msg
  msg/Keypoints.msg
  msg/Protection.msg
  msg/RangeBearing.msg
  msg/RelativeState.msg
  msg/TargetEphemeris.msg
  msg/TargetState.msg
  srv/SetState.srv
  DEPENDENCIES geometry_msgs std_msgs
)
ament_export_dependencies(rosidl_default_runtime)

if(NOT INTERFACES_ONLY)
  # ament_python_install_package would clash with the generated package of the same name.
  # This comes after it, so that our __init__.py replaces the generated empty one.
  find_package(ament_cmake_python REQUIRED)
  ament_get_python_install_dir(python_dir)
  install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${python_dir}/${PROJECT_NAME}
    PATTERN "*.pyc" EXCLUDE)
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)
  foreach(node filter markers monitor player recorder simulator)
    install(PROGRAMS scripts/entry DESTINATION lib/${PROJECT_NAME} RENAME ${node}_node)
  endforeach()
  install(PROGRAMS scripts/entry DESTINATION bin RENAME eqf-relnav)

  if(BUILD_TESTING)
    find_package(ament_cmake_pytest REQUIRED)
    ament_add_pytest_test(pytest test TIMEOUT 3600 WORKING_DIRECTORY ${CMAKE_BINARY_DIR})
  endif()
endif()

ament_package()
