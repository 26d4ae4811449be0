name: diverse
