package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/wallet"
)

// progress says once a second how much has passed through it.
type progress struct {
	c     *call
	verb  string
	bytes int64
	told  time.Time
}

func (p *progress) Write(data []byte) (int, error) {
	if p.bytes += int64(len(data)); time.Since(p.told) >= time.Second {
		p.c.note("%s %.1f MiB", p.verb, float64(p.bytes)/(1<<20))
		p.told = time.Now()
	}
	return len(data), nil
}

// watched is a file whose reading shows progress.
type watched struct {
	io.Reader
	io.Seeker
}

type backupResult struct {
	File  string `json:"file"`
	Bytes int64  `json:"bytes"`
}

func backupCommand() *cli.Command {
	return command("backup FILE", "write the node's wallet, state and settings to one encrypted file", nil, func(c *call) error {
		if c.problem != nil {
			return c.problem
		}
		if _, err := os.Lstat(c.arg(0)); err == nil {
			return fmt.Errorf("%s exists; choose another name", c.arg(0))
		}
		removeAbandoned(filepath.Dir(c.arg(0)), time.Now())
		// The file gets its name only when it is whole.
		file, err := os.CreateTemp(filepath.Dir(c.arg(0)), unfinishedPrefix+"*")
		if err != nil {
			return err
		}
		defer os.Remove(file.Name())
		written := &progress{c: c, verb: "written", told: time.Now()}
		if err := errors.Join(c.backUp(io.MultiWriter(file, written)), file.Sync(), file.Close()); err != nil {
			return err
		}
		keyFile, err := lockingKeyFile(c.home(), file.Name())
		if err = cmp.Or(err, os.Rename(file.Name(), c.arg(0))); err != nil {
			return err
		}
		return output(c, backupResult{c.arg(0), written.bytes}, func(p *printer, r backupResult) {
			p.say("Wrote %s (%d bytes).", r.File, r.Bytes)
			p.say("%s", keepSecret(keyFile))
		})
	})
}

// unfinishedPrefix begins the name of a backup that is being written.
const unfinishedPrefix = ".agentd-backup-"

// removeAbandoned deletes what killed commands left in a folder. A file that was written in the last day may be a living command's.
func removeAbandoned(dir string, now time.Time) {
	entries, _ := os.ReadDir(dir) // The backup goes ahead whatever fails here.
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), unfinishedPrefix) || !entry.Type().IsRegular() {
			continue
		}
		if info, err := entry.Info(); err == nil && now.Sub(info.ModTime()) > 24*time.Hour {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

// backUp asks the node for a backup or, if it is stopped, reads its home.
func (c *call) backUp(out io.Writer) error {
	node, err := c.client()
	if err == nil {
		c.note("taking a snapshot")
		err = node.Backup(c.Context.Context, out)
	}
	// An API key has only the rights that a running node gives it, and a URL may name another home's node.
	_, byKey := os.LookupEnv("AGENTD_API_KEY")
	byURL := os.Getenv("AGENTD_ADMIN_URL") != "" && !c.IsSet("home")
	if !errors.Is(err, client.ErrNotRunning) || byKey || byURL {
		return err
	}
	config, err := c.config()
	if err != nil {
		return err
	}
	c.note("the node is not running, so its store is read directly")
	return agentd.Backup(c.Context.Context, config, out)
}

const keyFileName = "wallet.key"

// lockingKeyFile returns the key file that a backup opens with, or "" if it takes the passphrase.
func lockingKeyFile(home, backup string) (string, error) {
	file, err := os.Open(backup) //nolint:gosec // This command wrote it.
	if err != nil {
		return "", err
	}
	defer file.Close()
	var header struct{ Lock wallet.Lock }
	if err := json.NewDecoder(file).Decode(&header); err != nil || header.Lock.Argon2id != nil {
		return "", err
	}
	return filepath.Join(home, keyFileName), nil
}

func restoreCommand() *cli.Command {
	return command("restore FILE", "make a node from a backup, in a new home", flags(keyFileFlag(), storeFlag()), func(c *call) error {
		config := agentd.DefaultConfig(c.home())
		if err := config.ReadEnvironment(); err != nil {
			return err
		}
		c.applySettings(&config)
		file, err := os.Open(c.arg(0))
		if err = cmp.Or(c.problem, err); err != nil {
			return err
		}
		defer file.Close()
		read := &progress{c: c, verb: "checking, then loading: read", told: time.Now()}
		made, err := agentd.Restore(c.Context.Context, config, watched{io.TeeReader(file, read), file}, c.String("key-file"))
		if err != nil {
			return err
		}
		return output(c, made, func(p *printer, made agentd.Initialized) {
			p.field("DID", made.DID)
			p.field("Home", made.Home)
			p.say("")
			p.say("The node will ask each peer what happened after the backup, and decide nothing for that peer until it knows.")
			p.say(forgottenPeers)
			p.say("Your own changes since, such as trust, blocks and revoked API keys, are forgotten: see docs/recovery.md.")
			p.say("Make sure that the original is stopped, then run `agentd run --hold --home %s`.", made.Home)
			p.say("Redo those changes, and then run `agentd resume --home %s`.", made.Home)
		})
	})
}

func passphraseCommands() *cli.Command {
	return group("passphrase", "what locks the wallet",
		command("change FILE", "lock the wallet with the passphrase in FILE, or with - in the standard input", nil, func(c *call) error {
			config := agentd.DefaultConfig(c.home())
			text, err := c.readText(c.arg(0))
			if err = cmp.Or(err, config.ReadEnvironment()); err != nil {
				return err
			}
			change := api.PassphraseChange{Passphrase: config.Passphrase, New: strings.TrimRight(string(text), "\n")}
			if change.Passphrase == "" {
				key, err := c.readText(filepath.Join(c.home(), keyFileName))
				if change.KeyFile = string(key); err != nil {
					return errors.New("the present secret is needed; set AGENTD_PASSPHRASE or AGENTD_PASSPHRASE_FILE")
				}
			}
			done, err := ask(c, func(node *client.Client, ctx context.Context) (struct{}, error) {
				return struct{}{}, node.ChangePassphrase(ctx, change)
			})
			if err != nil {
				return err
			}
			return output(c, done, func(p *printer, _ struct{}) {
				p.say("Changed. Give the new one in AGENTD_PASSPHRASE or AGENTD_PASSPHRASE_FILE at the next start.")
				p.say("%s", keepSecret(""))
				p.say("Earlier backups open only with the earlier secret. Keep that with them, and not on this machine.")
			})
		}),
	)
}
