package agentd

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/wallet"
)

// Join makes config.Home a further replica of the node in config.Store. The
// node's wallet opens with config.Passphrase, or with keyFile, a copy of its key
// file. The replica takes the name that the node was made with, and its URL
// unless config has one.
func Join(ctx context.Context, config Config, keyFile string) (Initialized, error) {
	if config.Store == "" {
		return Initialized{}, errors.New("replicas share a PostgreSQL store; give its URL with --store or AGENTD_STORE")
	}
	return adopt(config, keyFile, func(secret wallet.Secret) (id string, settings []byte, err error) {
		stores, err := openStores(ctx, config, false)
		if err != nil {
			return "", nil, err
		}
		defer func() { err = errors.Join(err, stores.close()) }()
		if _, err := wallet.Open(ctx, stores.wallet, secret); errors.Is(err, wallet.ErrNoWallet) {
			return "", nil, errors.New("the store holds no node to join; make the first replica without --join")
		} else if err != nil {
			return "", nil, err
		}
		stored, err := identity.Stored(ctx, state.New(stores.state, nil, time.Now))
		config.Name, config.URL = cmp.Or(stored.Name, config.Name), cmp.Or(config.URL, stored.URL)
		if err = cmp.Or(err, config.validate(), config.pickPort(ctx)); err != nil {
			return "", nil, err
		}
		return stored.DID, firstConfigFile(config), nil
	})
}

// adopt makes a home for a node that exists already. fill is given the node's
// secret, and returns its DID and settings. If it fails, the home is left as it was.
func adopt(config Config, keyFile string, fill func(wallet.Secret) (id string, settings []byte, err error)) (made Initialized, err error) {
	own := config.path(home.KeyFile)
	placed, errPlaced := os.Stat(own) // The operator may have put the copy in the home.
	if keyFile == "" && config.Passphrase == "" && errPlaced == nil {
		keyFile = own
	}
	secret, given := wallet.Passphrase(config.Passphrase), []byte(nil)
	if keyFile != "" {
		secret, err = readKeyFile(keyFile)
		given, _ = textfile.Read(keyFile, 4096) // That has reported any failure.
	} else if config.Passphrase == "" {
		err = errors.New("the node's secret is needed: give a copy of its key file with --key-file, or set AGENTD_PASSPHRASE or AGENTD_PASSPHRASE_FILE")
	}
	if err != nil {
		return made, err
	}
	named, _ := os.Stat(keyFile)
	undo, err := claimHome(config, os.SameFile(placed, named))
	if err != nil {
		return made, err
	}
	var settings []byte
	if made.DID, settings, err = fill(secret); err == nil && keyFile != "" {
		made.KeyFile, err = own, home.Write(own, given)
	}
	if made.Home = config.Home; err == nil {
		err = home.Write(config.path(home.Config), settings)
	}
	if err != nil {
		undo()
	}
	return made, err
}
