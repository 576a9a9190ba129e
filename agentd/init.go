package agentd

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/wallet"
)

// Initialized describes a new node.
type Initialized struct {
	DID  string `json:"did"`
	Home string `json:"home"`
	// KeyFile is the file that unlocks the wallet, if no passphrase does.
	KeyFile string `json:"key_file,omitempty"`
}

// Init makes a new node in config.Home, with a DID of the method "key", "peer"
// or "web". It changes nothing if the home already holds one. A public port of
// 0 becomes a free one, so that the node keeps its address.
func Init(ctx context.Context, config Config, method string) (made Initialized, err error) {
	if err := config.validate(); err != nil {
		return made, err
	}
	if err := config.pickPort(ctx); err != nil {
		return made, err
	}
	undo, err := claimHome(config, false)
	if err != nil {
		return made, err
	}
	defer func() {
		if err != nil {
			undo()
		}
	}()
	if config.Passphrase == "" {
		made.KeyFile = config.path(home.KeyFile)
		if err := home.Write(made.KeyFile, wallet.NewKeyFile()); err != nil {
			return made, err
		}
	}
	made.Home = config.Home
	if made.DID, err = createIdentity(ctx, config, cmp.Or(method, identity.MethodKey)); err != nil {
		return made, err
	}
	return made, home.Write(config.path(home.Config), firstConfigFile(config))
}

func (c *Config) pickPort(ctx context.Context) error {
	if !strings.HasSuffix(c.Listen, ":0") {
		return nil
	}
	listener, err := listen(ctx, "listen", c.Listen)
	if err != nil {
		return err
	}
	c.Listen = withPort(c.Listen, listener.Addr())
	return listener.Close()
}

// withPort returns address with the port that was bound for it.
func withPort(address string, bound net.Addr) string {
	host, _, _ := net.SplitHostPort(address)
	_, port, _ := net.SplitHostPort(bound.String())
	return net.JoinHostPort(host, port)
}

// claimHome makes sure that the home holds no node, and that no other process
// is making one there. undo removes what has been made since.
func claimHome(config Config, keepKeyFile bool) (undo func(), err error) {
	files := []string{home.Config, home.Wallet, home.State, home.Journal, home.Token, home.KeyFile}
	if keepKeyFile {
		files = files[:len(files)-1]
	}
	taken := func(name string) error {
		return fmt.Errorf("%s already holds a node (it has %s); start it with `agentd run`, or choose another --home", config.Home, name)
	}
	for _, name := range files {
		if _, err := os.Lstat(config.path(name)); err == nil {
			return nil, taken(name)
		}
	}
	_, err = os.Lstat(config.Home)
	isNew := errors.Is(err, os.ErrNotExist)
	if err := os.MkdirAll(config.Home, 0o700); err != nil {
		return nil, err
	}
	token, err := os.OpenFile(config.path(home.Token), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return nil, taken(home.Token)
	} else if err != nil {
		return nil, err
	}
	undo = func() {
		for _, name := range files {
			os.Remove(config.path(name))
		}
		if isNew {
			os.Remove(config.Home) // It stays unless it is empty.
		}
	}
	_, err = token.WriteString(rand.Text() + rand.Text() + "\n")
	if err = errors.Join(err, token.Sync(), token.Close()); err != nil {
		undo()
	}
	return undo, err
}

func createIdentity(ctx context.Context, config Config, method string) (id string, err error) {
	secret, err := config.secret()
	if err != nil {
		return "", err
	}
	stores, err := openStores(ctx, config, true)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, stores.close()) }()
	w, err := wallet.Create(ctx, stores.wallet, secret)
	if err != nil {
		return "", err
	}
	return identity.Create(ctx, state.New(stores.state, w, time.Now), w, method, config.address())
}
