// Command agentd runs a node, and works one that is running.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
)

// The exit statuses, besides 0.
const (
	exitFailure = 1
	exitMisuse  = 2
)

func main() { os.Exit(run(os.Args)) }

func run(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.

	app := newApp()
	if len(args) > 1 && args[1] == completeWord {
		complete(ctx, os.Stdout, app.Commands, args[2:])
		return 0
	}
	err := app.RunContext(ctx, flagsFirst(app, args))
	if err == nil {
		return 0
	}
	fmt.Fprintln(os.Stderr, "agentd:", safe(err.Error()))
	if _, ok := errors.AsType[cli.ExitCoder](err); ok || errors.As(err, new(misuseError)) {
		return exitMisuse
	}
	return exitFailure
}

func newApp() *cli.App {
	app := &cli.App{
		Name:                 "agentd",
		Usage:                "deal with other organizations over DIDComm, inside limits that the account holder approved",
		Version:              agentd.Version(),
		EnableBashCompletion: true,
		// A comma is part of some values, such as a payto URI, and an error in others.
		DisableSliceFlagSeparator: true,
		ExitErrHandler:            func(*cli.Context, error) {},
		OnUsageError:              usageError,
		Action:                    needsSubcommand,
		Commands: []*cli.Command{
			demoCommand(), pairCommand(), initCommand(), runCommand(), resumeCommand(), statusCommand(),
			peerCommands(), inviteCommands(), connectionCommands(), txCommands(), assetCommands(), rateCommands(),
			customerCommands(), policyCommands(),
			messageCommands(), outboxCommands(), didCommands(), passportCommands(),
			issuerCommands(), attestationCommands(), abuseCommands(), discoverCommand(), keyCommands(),
			capabilityCommands(), invokeCommand(), workflowCommands(), disputeCommands(),
			agentCommands(), delegationCommands(), allowanceCommand(), mcpCommand(), cardCommands(),
			consoleCommand(), apiKeyCommands(), eventsCommand(), webhookCommands(), auditCommands(),
			backupCommand(), restoreCommand(), salvageCommand(),
			passphraseCommands(), doctorCommand(), completionCommand(),
			versionCommand(),
		},
	}
	declareResults(app.Commands)
	return app
}
