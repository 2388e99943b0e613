"""System tests that install and remove the packages, in a guest of their own."""
