from sparsemodel.cli import main

main()
