"""What a referee asks for besides the estimate: who was analysed, how the arms differ, and how robust the answer is."""
