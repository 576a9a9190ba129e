package main

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
)

func settingFlags(more ...cli.Flag) []cli.Flag {
	return append(more, storeFlag(),
		text("listen", "the public listener's `HOST:PORT`, or \"none\" behind NAT (127.0.0.1:8470)"),
		text("admin-listen", "the admin listener's `HOST:PORT` (127.0.0.1:8471)"),
		text("url", "the `URL` at which others reach the public listener"),
		text("tls-cert", "the certificate `FILE`"), text("tls-key", "its key `FILE`"),
		toggle("behind-proxy", "a proxy in front ends TLS"),
		texts("carriers", "websocket, http or both, the preferred `NAME` first"),
		texts("allow-range", "a private `CIDR` that peers' URLs may reach"),
	)
}

func storeFlag() cli.Flag {
	return text("store", "the postgres:// `URL` of a database that replicas share; a password goes in AGENTD_STORE or PGPASSFILE")
}

func keyFileFlag() cli.Flag {
	return text("key-file", "a copy of the node's key `FILE`, if no passphrase locks it")
}

// passwordInURL finds a password before a URL's host, or among its parameters.
var passwordInURL = regexp.MustCompile(`^[^/]*//[^/@]*:[^/]*@|password=`)

// applySettings lets flags override the environment and the file.
func (c *call) applySettings(config *agentd.Config) {
	for name, setting := range map[string]*string{"name": &config.Name, "listen": &config.Listen, "admin-listen": &config.AdminListen, "url": &config.URL, "store": &config.Store} {
		*setting = cmp.Or(strings.TrimSpace(c.String(name)), *setting)
	}
	for name, setting := range map[string]*string{"tls-cert": &config.TLS.Cert, "tls-key": &config.TLS.Key} {
		if c.IsSet(name) {
			path, err := filepath.Abs(c.String(name))
			*setting = path
			c.fail(err)
		}
	}
	if passwordInURL.MatchString(c.String("store")) {
		c.fail(misuse(c.Context, "other users can see a flag, so --store takes no password; put the URL in AGENTD_STORE, or use PGPASSFILE"))
	}
	if c.IsSet("behind-proxy") {
		config.TLS.BehindProxy = c.Bool("behind-proxy")
	}
	if c.IsSet("allow-range") {
		config.Network.AllowRanges = each[netip.Prefix](c, "allow-range", c.words("allow-range"))
	}
	if rest, isSocket := strings.CutPrefix(config.URL, "ws"); isSocket {
		config.URL, config.Network.Carriers = "http"+rest, []string{"websocket"}
	}
	if c.IsSet("carriers") {
		config.Network.Carriers = c.words("carriers")
	}
}

func initCommand() *cli.Command {
	return command("init", "make a new node", settingFlags(
		text("name", "the organization's `NAME`, which peers see"),
		text("did", "the DID `METHOD`: key (the default), peer or web"),
		toggle("join", "make a further replica of the node in --store"), keyFileFlag(),
	), func(c *call) error {
		config := agentd.DefaultConfig(c.home())
		c.fail(config.ReadEnvironment())
		if c.applySettings(&config); config.Name == "" && !c.Bool("join") {
			c.need("name")
		}
		if !slices.Contains([]string{"", "key", "peer", "web"}, c.String("did")) {
			c.fail(misuse(c.Context, "--did must be key, peer or web"))
		}
		create, argument := agentd.Init, c.String("did")
		if c.Bool("join") {
			create, argument = agentd.Join, c.String("key-file")
		} else if c.IsSet("key-file") {
			c.fail(misuse(c.Context, "--key-file goes with --join"))
		}
		if c.problem != nil {
			return c.problem
		}
		made, err := create(c.Context.Context, config, argument)
		if err != nil {
			return err
		}
		return output(c, made, func(p *printer, made agentd.Initialized) {
			p.field("DID", made.DID)
			p.field("Home", made.Home)
			p.say("")
			p.say("%s", keepSecret(made.KeyFile))
			p.say("Start the node with `agentd run --home %s`.", made.Home)
		})
	})
}

// keepSecret says which secret a backup cannot be opened without.
func keepSecret(keyFile string) string {
	if keyFile == "" {
		return "Keep the passphrase off this machine too: neither the wallet nor a backup opens without it."
	}
	return "Keep a copy of " + keyFile + " off this machine: neither the wallet nor a backup opens without it."
}

// config returns the settings of the node in the command's home.
func (c *call) config() (agentd.Config, error) {
	config, err := agentd.LoadConfig(c.home())
	c.applySettings(&config)
	return config, cmp.Or(c.problem, err)
}

func runCommand() *cli.Command {
	hold := toggle("hold", "exchange nothing with any peer until the command resume, even after a restart")
	return command("run", "run the node until it is stopped", settingFlags(hold), func(c *call) error {
		config, err := c.config()
		if err != nil {
			return err
		}
		config.Hold, config.Started = c.Bool("hold"), releaseStartUp
		options := &slog.HandlerOptions{Level: config.Log.Level}
		if config.Logger = slog.New(slog.NewTextHandler(c.App.ErrWriter, options)); config.Log.JSON || c.Bool("json") {
			config.Logger = slog.New(slog.NewJSONHandler(c.App.ErrWriter, options))
		}
		node, err := agentd.Open(c.Context.Context, config)
		if err != nil {
			return err
		}
		paceCollector()
		return errors.Join(node.Run(c.Context.Context), node.Close())
	})
}

func resumeCommand() *cli.Command {
	return remote("resume", "end the hold that run --hold began", nil, func(p *printer, _ api.Status) {
		p.say("The node exchanges messages with its peers.")
	}, plainly((*client.Client).Resume))
}

func statusCommand() *cli.Command {
	return remote("status", "show the running node, and what needs attention", flags(startFlag()), func(p *printer, s api.Status) {
		p.field("Name", s.Name)
		p.field("DID", s.DID)
		p.field("URL", s.URL)
		p.field("Endpoint", s.Endpoint)
		p.field("Admin", s.AdminURL)
		p.field("Version", s.Version)
		showAttention(p, s)
	}, func(c *call) request[api.Status] {
		c.awaitStart()
		return (*client.Client).Status
	})
}

// showAttention says what needs a person, and the command that shows it.
func showAttention(p *printer, s api.Status) {
	calm := !s.Held && s.StoreProblem == ""
	p.field("Store", s.StoreProblem)
	if s.Held {
		p.field("Held", "nothing is exchanged with any peer until `agentd resume`")
	}
	if s.Gateway == api.GatewayOpen || s.Gateway == api.GatewayUnavailable {
		p.field("Gateway", s.Gateway.Explain())
		calm = false
	}
	item := func(label string, count int, more bool, rest string) {
		if count > 0 || more {
			p.field(label, atLeast(count, more)+rest)
			calm = false
		}
	}
	item("Waiting connections", s.WaitingConnections, false, "; see `agentd connection list --role authorizer`")
	item("Waiting transactions", s.WaitingTransactions, s.WaitingMore, "; see `agentd tx list --state pending --role authorizer`")
	item("Flagged connections", s.FlaggedConnections, false, "; see `agentd connection list --flagged`")
	item("Flagged transactions", s.FlaggedTransactions, false, "; see `agentd tx list --flagged`")
	item("Dead letters", s.DeadLetterCount, false, "; see `agentd outbox list --dead`")
	item("Failing webhooks", s.FailingWebhooks, false, "; see `agentd webhook list`")
	item("Journals given up", s.JournalsDropped, false, ", with no commit lost; the log says why")
	item("Unreconciled peers", s.Unreconciled, false, ", for which nothing is decided yet; see `agentd peer unreconciled`")
	if calm {
		p.field("Attention", "nothing needs it")
	}
}

func startFlag() cli.Flag { return toggle("wait", "wait up to 30 seconds for the node to start") }

// awaitStart does what [startFlag] says.
func (c *call) awaitStart() {
	for deadline := time.Now().Add(30 * time.Second); c.Bool("wait") && time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if _, err := ask(c, (*client.Client).Status); !errors.Is(err, client.ErrNotRunning) || c.Err() != nil {
			break
		}
	}
}
