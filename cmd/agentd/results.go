package main

import (
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
)

// document marks a command that changes nothing, and whose --field is checked as it is printed.
func document(command *cli.Command) *cli.Command { return command }

// results says what each command prints that is not made by [remote], which knows.
var results = map[string][]func(*cli.Command) *cli.Command{
	"audit export":       {prints[nothing]},
	"audit verify":       {prints[api.Audit]},
	"backup":             {prints[backupResult]},
	"card verify":        {prints[verdict]},
	"completion":         {prints[nothing]},
	"connection approve": {prints[api.Connection]},
	"connection trust":   {prints[api.Peer]},
	"customer show":      {prints[api.Customer], prints[api.CustomerIdentity]},
	"demo":               {prints[demo]},
	"did resolve":        {document},
	"dispute verify":     {prints[verdict]},
	"doctor":             {prints[diagnosis]},
	"events":             {prints[api.Event]},
	"init":               {prints[agentd.Initialized]},
	"invite accept":      {prints[api.Connection], prints[api.Transaction], prints[api.Accepted]},
	"invite create":      {prints[api.Invitation]},
	"invite show":        {prints[api.Invitation]},
	"invoke":             {prints[api.Invocation]},
	"mcp":                {prints[nothing]},
	"message check":      {document},
	"message unpack":     {document},
	"outbox retry":       {prints[api.Queued], prints[api.Retried]},
	"pair":               {prints[localPair]},
	"passphrase change":  {prints[nothing]},
	"passport verify":    {document},
	"peer check":         {prints[api.PeerCheck]},
	"peer reconcile":     {prints[api.Reconciliation]},
	"restore":            {prints[agentd.Initialized]},
	"run":                {prints[nothing]},
	"salvage":            {prints[agentd.Salvaged]},
	"tx check":           {prints[api.PaymentCheck]},
	"tx export":          {prints[nothing]},
	"tx send":            {prints[api.Transaction], prints[sentRow], prints[plannedRow]},
	"version":            {prints[build]},
	"workflow verify":    {prints[verdict]},
}

// declareResults applies [results] to the commands.
func declareResults(commands []*cli.Command) {
	eachCommand("", commands, func(path string, command *cli.Command) {
		for _, declare := range results[path] {
			declare(command)
		}
	})
}

// eachCommand visits every command that is not a group, with a path such as "tx send".
func eachCommand(prefix string, commands []*cli.Command, visit func(path string, command *cli.Command)) {
	for _, command := range commands {
		if command.Subcommands == nil {
			visit(prefix+command.Name, command)
		}
		eachCommand(prefix+command.Name+" ", command.Subcommands, visit)
	}
}

// path returns the command's name with its groups, such as "tx send".
func (c *call) path() string { return strings.TrimPrefix(c.Command.HelpName, c.App.HelpName+" ") }
