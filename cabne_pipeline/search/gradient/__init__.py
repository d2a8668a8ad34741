"""The search for any rule: smooth strategies that climb the gradient of their expected utility."""
