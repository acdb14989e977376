from gridbound.cli import main

main()
