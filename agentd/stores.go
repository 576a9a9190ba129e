package agentd

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/peeragent/agentd/agentd/internal/home"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/storage"
	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/wallet"
)

// stores are where a node's wallet and state are kept.
type stores struct{ wallet, state storage.Store }

func openStores(_ context.Context, config Config, create bool) (s stores, err error) {
	if s.state, err = openFile(config, home.State, create); err != nil {
		return s, err
	}
	if s.wallet, err = openFile(config, home.Wallet, create); err != nil {
		return s, errors.Join(err, s.state.Close())
	}
	return s, nil
}

func openFile(config Config, name string, create bool) (storage.Store, error) {
	// A missing file must not pass for an empty one, whose limits would all be unspent.
	if _, err := os.Stat(config.path(name)); errors.Is(err, fs.ErrNotExist) && !create {
		return nil, fmt.Errorf("%s is missing; restore the node from a backup with `agentd restore`", config.path(name))
	}
	store, err := bolt.Open(config.path(name))
	if errors.Is(err, storage.ErrLocked) {
		return nil, fmt.Errorf("another agentd is already running in %s (%w); stop it, or choose another --home", config.Home, storage.ErrLocked)
	}
	if err != nil {
		return nil, err
	}
	return store, nil
}

func (s stores) close() error { return errors.Join(s.state.Close(), s.wallet.Close()) }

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
	case errors.Is(err, storage.ErrDamaged), errors.Is(err, wallet.ErrNoWallet):
		return fmt.Errorf("%w; restore the node from a backup with `agentd restore`", err)
	case errors.Is(err, wallet.ErrVersion):
		return fmt.Errorf("%w; upgrade agentd", err)
	}
	return err
}
