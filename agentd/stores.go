package agentd

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/storage/postgres"
	"github.com/peeragent/agentd/wallet"
)

// stores are where a node's wallet and state are kept.
type stores struct{ wallet, state storage.Store }

// openStores opens a node's stores or, with create, those of a node that is yet to be made.
func openStores(ctx context.Context, config Config, create bool) (s stores, err error) {
	if config.Store != "" {
		return openDatabase(ctx, config, create)
	}
	openState := bolt.OpenJournaled
	if create {
		openState = bolt.Open // A journal would cost more than the few commits that make a node.
	}
	if s.state, err = openFile(config, home.State, create, openState); err != nil {
		return s, err
	}
	if s.wallet, err = openFile(config, home.Wallet, create, bolt.Open); err != nil {
		return s, errors.Join(err, s.state.Close())
	}
	return s, nil
}

func openDatabase(ctx context.Context, config Config, create bool) (stores, error) {
	if _, err := config.storeURL(); err != nil {
		return stores{}, err
	}
	store, err := postgres.Open(ctx, config.Store)
	if err != nil {
		return stores{}, err
	}
	if create {
		err = store.View(ctx, func(tx storage.Tx) error {
			tables, err := tx.Tables()
			if len(tables) > 0 {
				return errors.New("the database is not empty; add a replica of its node with `agentd init --join`, or give an empty one")
			}
			return err
		})
	}
	if err != nil {
		return stores{}, errors.Join(err, store.Close())
	}
	return stores{store, store}, nil
}

// storeURL returns the store's URL without its passwords.
func (c *Config) storeURL() (string, error) {
	u, err := url.Parse(c.Store)
	if err != nil || (u.Scheme != "postgres" && u.Scheme != "postgresql") {
		return "", errors.New("the store must be a URL like postgres://agentd@db.example.com/agentd")
	}
	if u.User != nil {
		u.User = url.User(u.User.Username())
	}
	u.RawQuery = strings.Join(slices.DeleteFunc(strings.Split(u.RawQuery, "&"), func(parameter string) bool {
		name, _, _ := strings.Cut(parameter, "=")
		return strings.HasSuffix(name, "password")
	}), "&")
	return u.String(), nil
}

// storeSetting returns the line of agentd.toml that names the store, if there is one.
func (c *Config) storeSetting() []byte {
	address, err := c.storeURL()
	if err != nil {
		return nil
	}
	line, _ := toml.Marshal(map[string]string{"store": address}) // A string always has a form.
	return line
}

// needFile fails if a store's file is missing. That must not pass for an empty one, whose limits would all be unspent.
func (c *Config) needFile(name string) error {
	if _, err := os.Stat(c.path(name)); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is missing; restore the node from a backup with `agentd restore`", c.path(name))
	}
	return nil
}

func openFile(config Config, name string, create bool, open func(string) (*bolt.Store, error)) (storage.Store, error) {
	if err := config.needFile(name); err != nil && !create {
		return nil, err
	}
	store, err := open(config.path(name))
	if errors.Is(err, storage.ErrLocked) {
		return nil, fmt.Errorf("another agentd is already running in %s (%w); stop it, or choose another --home", config.Home, storage.ErrLocked)
	}
	if err != nil {
		return nil, err
	}
	return store, nil
}

func (s stores) close() error {
	if s.wallet == s.state {
		return s.state.Close()
	}
	return errors.Join(s.state.Close(), s.wallet.Close())
}

// secret returns what unlocks the wallet: the passphrase, or else the key file.
func (c *Config) secret() (wallet.Secret, error) {
	if c.Passphrase != "" {
		return wallet.Passphrase(c.Passphrase), nil
	}
	secret, err := readKeyFile(c.path(home.KeyFile))
	if errors.Is(err, fs.ErrNotExist) {
		return secret, fmt.Errorf("the wallet is locked; set AGENTD_PASSPHRASE or AGENTD_PASSPHRASE_FILE, or put its key file at %s", c.path(home.KeyFile))
	}
	return secret, err
}

func readKeyFile(path string) (wallet.Secret, error) {
	content, err := textfile.Read(path, 4096)
	if err != nil {
		return wallet.Secret{}, err
	}
	secret, err := wallet.KeyFile(content)
	if err != nil {
		return secret, fmt.Errorf("%s: %w", path, err)
	}
	return secret, nil
}

// advise adds the next step to the errors that opening a node's files can meet.
func advise(err error) error {
	switch {
	case errors.Is(err, wallet.ErrWrongSecret):
		return fmt.Errorf("%w; check AGENTD_PASSPHRASE, AGENTD_PASSPHRASE_FILE and %s", err, home.KeyFile)
	case errors.Is(err, bolt.ErrJournal):
		return fmt.Errorf("%w; put its own journal back, or keep what is left with `agentd salvage`, or use a backup with `agentd restore`", err)
	case errors.Is(err, storage.ErrDamaged), errors.Is(err, wallet.ErrNoWallet):
		return fmt.Errorf("%w; restore the node from a backup with `agentd restore`", err)
	case errors.Is(err, wallet.ErrVersion):
		return fmt.Errorf("%w; upgrade agentd", err)
	}
	return err
}
