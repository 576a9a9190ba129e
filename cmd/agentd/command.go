package main

import (
	"cmp"
	"context"
	"encoding"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

// A misuseError is a fault in the command line itself.
type misuseError struct{ error }

func misuse(c *cli.Context, format string, args ...any) error {
	return misuseError{fmt.Errorf("%s; see `%s --help`", fmt.Sprintf(format, args...), c.Command.HelpName)}
}

func needsSubcommand(c *cli.Context) error {
	commands := c.Command.VisibleCommands()
	if typed := c.Args().First(); c.Args().Present() {
		return misuse(c, "unknown command %q%s", typed, commandHint(typed, commands))
	}
	return misuse(c, "give a command: %s", strings.Join(commandNames(commands), ", "))
}

func group(name, usage string, commands ...*cli.Command) *cli.Command {
	return &cli.Command{Name: name, Usage: usage, Subcommands: commands, Action: needsSubcommand, OnUsageError: usageError, HideHelpCommand: true}
}

// A call is one run of a command. Its flag readers note the first bad value,
// which then stops the command before it acts.
type call struct {
	*cli.Context
	problem error
	warned  []string
}

// command returns a command. signature is its name and then its arguments, of
// which those in brackets are optional and one ending in "..." may repeat.
func command(signature, usage string, flags []cli.Flag, action func(*call) error) *cli.Command {
	name, arguments, _ := strings.Cut(signature, " ")
	most := len(strings.Fields(arguments))
	least := most - strings.Count(arguments, "[")
	return &cli.Command{
		Name: name, Usage: usage, ArgsUsage: arguments, OnUsageError: usageError, HideHelpCommand: true,
		Flags: append(flags,
			&cli.StringFlag{Name: "home", Usage: "the node's `DIR`", EnvVars: []string{"AGENTD_HOME"}, DefaultText: "~/.agentd"},
			toggle("json", "print the result as JSON"),
			newFieldFlag(),
		),
		Action: func(c *cli.Context) error {
			if n := c.NArg(); n < least || (n > most && !strings.Contains(arguments, "...")) {
				return misuse(c, "usage: %s", strings.TrimSpace(c.Command.HelpName+" "+arguments))
			}
			run := &call{Context: c}
			if err := run.checkField(fieldOf(c.Command).results...); err != nil {
				return err
			}
			return run.blameKey(run.explain(action(run)))
		},
	}
}

// remote returns a command that calls the running node and prints its answer.
// prepare reads the command line, and returns the request to make.
func remote[T any](signature, usage string, flags []cli.Flag, show func(*printer, T), prepare func(*call) request[T]) *cli.Command {
	return prints[T](command(signature, usage, flags, func(c *call) error {
		result, err := ask(c, prepare(c))
		if err != nil {
			return err
		}
		return output(c, result, show)
	}))
}

// A request is a call of the admin API.
type request[T any] func(*client.Client, context.Context) (T, error)

// with returns the request that calls a client method with one argument.
func with[A, T any](method func(*client.Client, context.Context, A) (T, error), a A) request[T] {
	return func(node *client.Client, ctx context.Context) (T, error) { return method(node, ctx, a) }
}

// with2 is [with] for two arguments.
func with2[A, B, T any](method func(*client.Client, context.Context, A, B) (T, error), a A, b B) request[T] {
	return func(node *client.Client, ctx context.Context) (T, error) { return method(node, ctx, a, b) }
}

// onArgument prepares a method that takes only the command's argument.
func onArgument[T any](method func(*client.Client, context.Context, string) (T, error)) func(*call) request[T] {
	return func(c *call) request[T] { return with(method, c.arg(0)) }
}

// withReason prepares a method that takes the command's argument and --reason.
func withReason[T any](method func(*client.Client, context.Context, string, string) (T, error)) func(*call) request[T] {
	return func(c *call) request[T] { return with2(method, c.arg(0), c.String("reason")) }
}

// plainly prepares a method that takes nothing.
func plainly[T any](method request[T]) func(*call) request[T] {
	return func(*call) request[T] { return method }
}

// pages prepares a list, which is fetched whole or up to --limit.
func pages[T any](method func(*client.Client, context.Context, api.Paging) (api.Page[T], error)) func(*call) request[[]T] {
	return func(c *call) request[[]T] {
		return func(node *client.Client, ctx context.Context) ([]T, error) {
			items := []T{}
			for item, err := range client.All(ctx, func(ctx context.Context, p api.Paging) (api.Page[T], error) {
				p.Limit = min(p.Limit, cmp.Or(max(0, c.Int("limit")), p.Limit))
				return method(node, ctx, p)
			}) {
				if err != nil {
					return nil, err
				}
				if items = append(items, item); len(items) == c.Int("limit") {
					break
				}
			}
			return items, nil
		}
	}
}

func ask[T any](c *call, do request[T]) (result T, err error) {
	node, err := c.client()
	if err != nil {
		return result, err
	}
	defer node.Close()
	return do(node, c.Context.Context)
}

// client returns the client of the node that the command is for, unless the
// command line was at fault.
func (c *call) client() (*client.Client, error) {
	if c.problem != nil {
		return nil, c.problem
	}
	return clientFor(c.home(), c.IsSet("home"))
}

// clientFor returns the client of a home's node. Unless the user named the home, AGENTD_ADMIN_URL comes first.
func clientFor(home string, named bool) (*client.Client, error) {
	key, hasKey := os.LookupEnv("AGENTD_API_KEY")
	key = strings.TrimSpace(key)
	if hasKey && key == "" {
		return nil, errors.New("AGENTD_API_KEY is set but empty; give it a key, or unset it to act as the operator")
	}
	if url := os.Getenv("AGENTD_ADMIN_URL"); url != "" && !named {
		return client.New(url, key), nil
	}
	if hasKey {
		return client.ForHomeWithKey(home, key)
	}
	return client.ForHome(home)
}

func (c *call) home() string { return homeOrDefault(c.String("home")) }

func homeOrDefault(home string) string {
	if home != "" {
		return home
	}
	user, _ := os.UserHomeDir() // With none, the folder is made here.
	return filepath.Join(user, ".agentd")
}

func (c *call) arg(i int) string { return strings.TrimSpace(c.Args().Get(i)) }

func (c *call) fail(err error) { c.problem = cmp.Or(c.problem, err) }

// need notes the first of the flags that is missing.
func (c *call) need(names ...string) {
	for _, name := range names {
		if !c.IsSet(name) || strings.TrimSpace(c.String(name)) == "" {
			c.fail(misuse(c.Context, "--%s is required", name))
		}
	}
}

type textType[T any] interface {
	*T
	encoding.TextUnmarshaler
}

// parse reads text, which what names, into a checked type.
func parse[T any, P textType[T]](c *call, what, text string) (value T) {
	if err := P(&value).UnmarshalText([]byte(strings.TrimSpace(text))); err != nil {
		c.fail(misuse(c.Context, "%s: %v", what, err))
	}
	c.warnOfCode(what, value)
	return value
}

// flag reads a flag into a checked type. One that is not given is zero.
func flag[T any, P textType[T]](c *call, name string) (value T) {
	if !c.IsSet(name) {
		return value
	}
	return parse[T, P](c, "--"+name, c.String(name))
}

// code is [flag] for an ISO code, which may be typed in either case.
func code[T any, P textType[T]](c *call, name string) (value T) {
	if !c.IsSet(name) {
		return value
	}
	return parse[T, P](c, "--"+name, strings.ToUpper(c.String(name)))
}

// words returns a flag's values, whether it was repeated or they were joined by commas.
func (c *call) words(name string) []string {
	var words []string
	for _, value := range c.StringSlice(name) {
		words = append(words, strings.FieldsFunc(value, func(r rune) bool { return r == ',' || r == ' ' })...)
	}
	if c.IsSet(name) && len(words) == 0 {
		c.fail(misuse(c.Context, "--%s is empty", name))
	}
	return words
}

// parties is [call.words] for ids and peers' names. A name has no colon, and may have spaces.
func (c *call) parties(name string) (parties []string) {
	if len(c.words(name)) == 0 {
		return nil
	}
	for item := range strings.SplitSeq(strings.Join(c.StringSlice(name), ","), ",") {
		item = strings.TrimSpace(item)
		if strings.Contains(item, ":") {
			parties = append(parties, strings.Fields(item)...)
		} else if item != "" {
			parties = append(parties, item)
		}
	}
	return parties
}

// each parses every word of a list.
func each[T any, P textType[T]](c *call, name string, words []string) (values []T) {
	for _, word := range words {
		values = append(values, parse[T, P](c, "--"+name, word))
	}
	return values
}

// optional returns a flag's value if it was given, and otherwise nil.
func optional[T any](c *call, name string, value T) *T {
	if !c.IsSet(name) {
		return nil
	}
	return &value
}

func text(name, usage string) cli.Flag  { return &cli.StringFlag{Name: name, Usage: usage} }
func texts(name, usage string) cli.Flag { return &cli.StringSliceFlag{Name: name, Usage: usage} }
func toggle(name, usage string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, DisableDefaultText: true}
}
func number(name, usage string) cli.Flag {
	return &cli.IntFlag{Name: name, Usage: usage, DefaultText: "none"}
}

func flags(list ...cli.Flag) []cli.Flag { return list }

func listFlags(more ...cli.Flag) []cli.Flag { return append(more, number("limit", "show at most `N`")) }

func reasonFlag() []cli.Flag { return flags(text("reason", "the `TEXT` that the peer is told")) }

// flagsFirst moves every flag to between the command's name and its arguments,
// which is the only place where urfave/cli reads them.
func flagsFirst(app *cli.App, args []string) []string {
	if slices.Contains(args, "--generate-bash-completion") {
		return args
	}
	path, commands := []string{args[0]}, app.Commands
	var leaf *cli.Command
	var moved, rest []string
	for i := 1; i < len(args); i++ {
		arg := args[i]
		next := slices.IndexFunc(commands, func(c *cli.Command) bool { return c.Name == arg })
		switch {
		case arg == "--":
			rest, i = append(rest, args[i+1:]...), len(args)
		case len(arg) > 1 && arg[0] == '-':
			if moved = append(moved, arg); takesValue(leaf, arg) {
				if i++; i == len(args) {
					return slices.Concat(path, moved) // The parser reports the missing value.
				}
				moved = append(moved, args[i])
			}
		case next >= 0 && rest == nil:
			path, leaf, commands = append(path, arg), commands[next], commands[next].Subcommands
		default:
			rest = append(rest, arg)
		}
	}
	if leaf == nil || leaf.Subcommands != nil {
		// Only a request for help or the version means anything short of a command.
		asks := slices.DeleteFunc(moved, func(f string) bool { return !slices.Contains([]string{"-h", "--help", "-v", "--version"}, f) })
		return slices.Concat(path, asks, rest)
	}
	return slices.Concat(path, moved, []string{"--"}, rest)
}

func takesValue(command *cli.Command, arg string) bool {
	name := strings.TrimLeft(arg, "-")
	return name == "home" || name == "field" || (command != nil && slices.ContainsFunc(command.Flags, func(f cli.Flag) bool {
		documented, ok := f.(cli.DocGenerationFlag)
		return ok && documented.TakesValue() && slices.Contains(f.Names(), name)
	}))
}
