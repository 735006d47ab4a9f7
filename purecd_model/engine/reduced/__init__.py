"""The last digits of an LP or the like: the interior point, on the lines still in doubt."""
