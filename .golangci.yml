version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - containedctx
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocognit
    - gocritic
    - gosec
    - intrange
    - misspell
    - nilerr
    - nilnil
    - noctx
    - nolintlint
    - predeclared
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      # Imports point one way. Tests may start whole nodes.
      rules:
        base:
          list-mode: lax
          files: ["**/agentd/internal/base/**", "!$test"]
          deny:
            - {pkg: github.com/peeragent/agentd/agentd/internal/exchange, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/payments, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/work, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/agents, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/operator, desc: that group is above}
        exchange:
          list-mode: lax
          files: ["**/agentd/internal/exchange/**", "!$test"]
          deny:
            - {pkg: github.com/peeragent/agentd/agentd/internal/payments, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/work, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/agents, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/operator, desc: that group is above}
        payments:
          list-mode: lax
          files: ["**/agentd/internal/payments/**", "!$test"]
          deny:
            - {pkg: github.com/peeragent/agentd/agentd/internal/work, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/agents, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/operator, desc: that group is above}
        work:
          list-mode: lax
          files: ["**/agentd/internal/work/**", "!$test"]
          deny:
            - {pkg: github.com/peeragent/agentd/agentd/internal/agents, desc: that group is above}
            - {pkg: github.com/peeragent/agentd/agentd/internal/operator, desc: that group is above}
        agents:
          list-mode: lax
          files: ["**/agentd/internal/agents/**", "!$test"]
          deny:
            - {pkg: github.com/peeragent/agentd/agentd/internal/operator, desc: that group is above}
        protocols:
          list-mode: lax
          files: ["${base-path}/protocols/**", "!$test"]
          deny:
            - {pkg: github.com/peeragent/agentd/agentd, desc: protocols are pure}
            - {pkg: github.com/peeragent/agentd/storage, desc: protocols are pure}
            - {pkg: github.com/peeragent/agentd/wallet, desc: protocols are pure}
        foundations:
          list-mode: lax
          files: ["${base-path}/didcomm/**", "${base-path}/storage/**", "${base-path}/wallet/**", "!$test"]
          deny:
            - {pkg: github.com/peeragent/agentd/agentd, desc: this package knows no protocol}
            - {pkg: github.com/peeragent/agentd/protocols, desc: this package knows no protocol}
    errcheck:
      # Releasing something that is finished with, and writing to a terminal,
      # have no failure that a caller could act on.
      exclude-functions:
        - (io.Closer).Close
        - (*os.File).Close
        - (net.Conn).Close
        - (*crypto/tls.Conn).Close
        - (net.Listener).Close
        - (*net/http.Server).Close
        - (*github.com/gorilla/websocket.Conn).Close
        - (*go.etcd.io/bbolt.DB).Close
        - (*go.etcd.io/bbolt.Tx).Rollback
        - (github.com/peeragent/agentd/storage.Store).Close
        - (*github.com/peeragent/agentd/storage/bolt.Store).Close
        - (*github.com/peeragent/agentd/storage/postgres.Store).Close
        - os.Remove
        - os.RemoveAll
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    gocognit:
      min-complexity: 30
    gosec:
      excludes:
        - G104 # errcheck's job
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      dot-import-whitelist:
        - github.com/peeragent/agentd/internal/testsupport/testenv
    revive:
      enable-default-rules: true
      rules:
        - name: dot-imports
          arguments:
            - allowedPackages: [github.com/peeragent/agentd/internal/testsupport/testenv]
  exclusions:
    rules:
      # Tests use fixed keys, seeded randomness and throw-away requests on purpose.
      - path: _test\.go
        linters: [gosec, noctx]

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/peeragent/agentd]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
