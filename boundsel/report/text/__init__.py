"""That JSON in sentences and tables."""
