from boundsel.cli import main

main()
