from boxnet.cli import main

main()
