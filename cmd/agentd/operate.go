package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func consoleCommand() *cli.Command {
	return remote("console", "print a link that opens the web console, once", nil,
		func(p *printer, link api.SignIn) { p.say("%s", link.URL) }, plainly((*client.Client).ConsoleLink))
}

func apiKeyCommands() *cli.Command {
	show := table("No API keys. Make one with `agentd apikey create NAME --scopes read`.", "NAME SCOPES CREATED REVOKED",
		func(k api.Key) []any { return []any{k.Name, join(k.Scopes), k.Created, k.Revoked} })
	return group("apikey", "keys for programs that call the admin API",
		remote("create NAME", "make a key, which is shown once", flags(texts("scopes", "its `SCOPES`: read, tx:send, tx:send:CONNECTION, decide, connect, invoke, identity, admin")),
			func(p *printer, k api.Key) {
				p.field("Key", k.Key)
				p.say("Keep it now: the node has only its hash.")
			}, func(c *call) request[api.Key] {
				c.need("scopes")
				return with((*client.Client).CreateAPIKey, api.Key{Name: c.arg(0), Scopes: c.words("scopes")})
			}),
		remote("revoke NAME", "end a key", nil, one(show), onArgument((*client.Client).RevokeAPIKey)),
		remote("list", "list keys", listFlags(), show, pages((*client.Client).APIKeys)),
	)
}

func doctorCommand() *cli.Command {
	return command("doctor", "check the settings, file modes, certificate and public URL", nil, func(c *call) error {
		type report struct {
			OK       bool             `json:"ok"`
			Findings []agentd.Finding `json:"findings"`
		}
		findings := agentd.Diagnose(c.Context.Context, c.home())
		result := report{!slices.ContainsFunc(findings, func(f agentd.Finding) bool { return !f.OK }), findings}
		if err := output(c, result, func(p *printer, r report) {
			for _, f := range r.Findings {
				p.row(map[bool]string{true: "ok", false: "FAIL"}[f.OK], f.Check, f.Detail)
			}
		}); err != nil || result.OK {
			return err
		}
		return errors.New("a check failed")
	})
}

// completions ask the binary itself what can follow.
var completions = map[string]string{
	"bash": `_agentd() {
  local current=${COMP_WORDS[COMP_CWORD]} words=("${COMP_WORDS[@]:0:COMP_CWORD}")
  [[ $current == -* ]] && words+=(-)
  mapfile -t COMPREPLY < <(compgen -W "$(SHELL=bash "${words[@]}" --generate-bash-completion 2>/dev/null)" -- "$current")
}
complete -o default -F _agentd agentd
`,
	"zsh": `_agentd() {
  local -a before=(${words[1,CURRENT-1]})
  [[ ${words[CURRENT]} == -* ]] && before+=(-)
  compadd -- ${(f)"$(SHELL=bash $before --generate-bash-completion 2>/dev/null)"} || _files
}
compdef _agentd agentd
`,
}

func completionCommand() *cli.Command {
	return command("completion SHELL", "print the completion script for bash, zsh or fish", nil, func(c *call) (err error) {
		script, known := completions[c.arg(0)]
		if c.arg(0) == "fish" {
			script, err = c.App.ToFishCompletion()
		} else if !known {
			return misuse(c.Context, "the shell is bash, zsh or fish")
		}
		fmt.Fprint(c.App.Writer, script)
		return err
	})
}
