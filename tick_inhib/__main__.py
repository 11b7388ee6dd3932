from tick_inhib.cli.main import main

main()
