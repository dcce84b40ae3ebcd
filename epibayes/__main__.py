from epibayes.cli import main

main()
