<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>pflow</name>
  <version>0.3.0</version>
  <description>Header-only C++17 particle flow, Gaussian-sum and particle filters on Eigen.</description>
  <!-- The format requires an address, and the project has none. -->
  <maintainer email="noreply@example.org">The pflow authors</maintainer>
  <license file="LICENSE">MIT</license>

  <buildtool_depend>cmake</buildtool_depend>
  <depend>eigen</depend>

  <export>
    <build_type>cmake</build_type>
  </export>
</package>
