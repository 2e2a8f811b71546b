"""The settings of each kind of device. They are cheap to import: a driver loads when it is built."""
