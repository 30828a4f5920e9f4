"""The scriptable phone and what is made of it: built-in phones, the demo, the softphone check."""
