"""What a problem means, by libRoadRunner. It shares no code with the back ends."""
