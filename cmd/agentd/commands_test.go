package main

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"
)

// The tables that describe commands by their paths must cover them, and name no others.
func TestEveryCommandDeclaresItsResult(t *testing.T) {
	var paths []string
	eachCommand("", newApp().Commands, func(path string, command *cli.Command) {
		paths = append(paths, path)
		if fieldOf(command).results == nil && results[path] == nil {
			t.Errorf("%q would act before it checks --field; add it to results", path)
		}
	})
	for path := range results {
		if !slices.Contains(paths, path) {
			t.Errorf("results names %q, which is no command", path)
		}
	}
}

func TestEveryCompletionHasItsFlagOrArgument(t *testing.T) {
	var keys []string
	eachCommand("", newApp().Commands, func(path string, command *cli.Command) {
		group, _, _ := strings.Cut(path, " ")
		names := argumentNames(command)
		for _, name := range flagNames(command) {
			names = append(names, "--"+name)
		}
		for _, name := range names {
			keys = append(keys, name, group+" "+name, path+" "+name)
		}
	})
	for _, key := range slices.Concat(slices.Collect(maps.Keys(choices)), slices.Collect(maps.Keys(sources))) {
		if !slices.Contains(keys, key) {
			t.Errorf("no command has %q", key)
		}
	}
}

func TestCompletion(t *testing.T) {
	for line, want := range map[string]string{
		"stat":                           "status",
		"tx se":                          "send settle",
		"--json tx --home a se":          "send settle",
		"tx send --ide":                  "--idempotency-key",
		"rate list --ide":                "",
		"tx list --state pe":             "pending",
		"connection list --state=pe":     "--state=pending_authorization",
		"invite create --purposes A,sup": "A,SUPP",
		"rate set EUR GB":                "GBP",
		"policy add --currency USD pu":   "purpose",
		"webhook add u --types rate.s":   "rate.set",
		"tx show x --field refund.sta":   "refund.state",
		"restore ":                       completeFiles,
		"invite create --qr ":            completeFiles,
		"invite create --memo ":          "",
		"tx show --home /nowhere ":       "",
	} {
		if got := completed(t, line); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}

func TestSlipsGetASuggestion(t *testing.T) {
	for line, want := range map[string]string{
		"stauts":                     "did you mean status?",
		"connections":                "did you mean connection?",
		"transactions list":          "did you mean tx?",
		"tx lst --state pending":     "did you mean list?",
		"tx ls":                      "did you mean list?",
		"ping":                       "did you mean peer ping?",
		"tx send --amout 5":          "unknown flag --amout (did you mean --amount?)",
		"invite create --per-day 5":  "did you mean --daily?",
		"tx list --limit many":       `--limit must be a whole number, not "many"`,
		"tx list --state":            "--state needs a value",
		"tx show x --field stat":     `no member "stat" (did you mean state?); it has `,
		"tx show x --field refund.x": `refund has no member "x"; it has `,
		"tx show x --field state.x":  "state has no members",
		"run --field did":            "the result has no members",
	} {
		app := newApp()
		err := app.RunContext(t.Context(), flagsFirst(app, strings.Fields("agentd "+line)))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}
