version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    depguard:
      rules:
        caddy-stays-in-its-module:
          files: ["!**/caddymodule/**"]
          deny:
            - pkg: github.com/caddyserver/caddy
              desc: only caddymodule imports Caddy
        jwx-stays-in-tokens:
          files: ["!**/agentauth/internal/tokens/**"]
          deny:
            - pkg: github.com/lestrrat-go/jwx
              desc: only agentauth/internal/tokens imports jwx
        core-knows-no-http:
          files: ["**/agentauth/internal/core/**"]
          deny:
            - pkg: net/http
              desc: the core knows no HTTP
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]
