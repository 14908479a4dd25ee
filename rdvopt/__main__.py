from rdvopt._cli.main import main

main()
