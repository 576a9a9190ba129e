version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - containedctx
    - copyloopvar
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
