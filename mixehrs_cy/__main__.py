from mixehrs_cy.cli import main

raise SystemExit(main())
