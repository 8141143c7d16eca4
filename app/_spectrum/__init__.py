"""The verb `spectrum`: a wave's slowest modes."""
