name: stack
