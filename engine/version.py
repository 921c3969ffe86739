"""The version of the engine and the plugin. A test keeps metadata.txt in step."""

VERSION = "1.0.0"
