package main

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/internal/spelling"
)

// synonyms are what other programs call agentd's commands.
var synonyms = map[string][]string{
	"transaction": {"tx"}, "transactions": {"tx"}, "transfer": {"tx"}, "payment": {"tx"}, "invitation": {"invite"},
	"start": {"run"}, "serve": {"run"}, "log": {"events"}, "logs": {"events"},
	"ls": {"list"}, "get": {"show"}, "view": {"show"}, "info": {"show", "status"},
	"add": {"create", "set"}, "create": {"add", "set", "send", "request"}, "new": {"create", "add", "set"},
	"rm": {"remove", "erase", "revoke"}, "delete": {"remove", "erase", "revoke"}, "remove": {"erase", "revoke"},
	"accept": {"approve"}, "authorize": {"approve"}, "deny": {"reject"},
}

func commandNames(commands []*cli.Command) (names []string) {
	for _, command := range commands {
		if !command.Hidden {
			names = append(names, command.Name)
		}
	}
	return names
}

// commandHint offers the one of commands, or else of their subcommands, that typed may mean.
func commandHint(typed string, commands []*cli.Command) string {
	names := commandNames(commands)
	for _, name := range synonyms[strings.ToLower(typed)] {
		if slices.Contains(names, name) {
			return spelling.Hint(name, names)
		}
	}
	var deeper []string
	eachCommand("", commands, func(path string, command *cli.Command) {
		if command.Name == typed {
			deeper = append(deeper, path)
		}
	})
	if len(deeper) > 0 && len(deeper) <= 3 {
		return " (did you mean " + strings.Join(deeper, " or ") + "?)"
	}
	return spelling.Hint(typed, names)
}

func flagNames(command *cli.Command) (names []string) {
	for _, f := range command.Flags {
		names = append(names, f.Names()[0])
	}
	return names
}

var (
	undefinedFlag = regexp.MustCompile(`^flag provided but not defined: -(.*)`)
	valuelessFlag = regexp.MustCompile(`^flag needs an argument: -(.*)`)
	unparsedFlag  = regexp.MustCompile(`^invalid (boolean )?value (".*") for (?:flag )?-([\w-]+):`)
)

// usageError words the flag parser's errors.
func usageError(c *cli.Context, err error, _ bool) error {
	if found := undefinedFlag.FindStringSubmatch(err.Error()); found != nil {
		name := found[1]
		if meant := cmp.Or(flagFor(c.Command, name), spelling.Nearest(name, flagNames(c.Command))); meant != "" {
			return misuse(c, "unknown flag --%s (did you mean --%s?)", name, meant)
		}
		return misuse(c, "unknown flag --%s", name)
	}
	if found := valuelessFlag.FindStringSubmatch(err.Error()); found != nil {
		return misuse(c, "--%s needs a value", found[1])
	}
	if found := unparsedFlag.FindStringSubmatch(err.Error()); found != nil && found[1] == "" {
		return misuse(c, "--%s must be a whole number, not %s", found[3], found[2])
	} else if found != nil {
		return misuse(c, "--%s must be true or false, not %s", found[3], found[2])
	}
	return misuse(c, "%v", err)
}
