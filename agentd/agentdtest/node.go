package agentdtest

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/client"
)

// A Node is a running node, and a client of it with every right.
type Node struct {
	*client.Client
	DID string
	// URL is the base of its public listener, and Endpoint its DIDComm address.
	URL, Endpoint string
	AdminURL      string
	// Config is what the node starts with. Change it while the node is stopped.
	Config agentd.Config

	network           *Network
	method            string
	preferredEndpoint string
	running           *agentd.Node
	stop              func() error
}

// An Option changes a node before it is made.
type Option func(*Node)

// WithConfig changes the node's settings.
func WithConfig(change func(*agentd.Config)) Option { return func(n *Node) { change(&n.Config) } }

// WithDID gives the node a DID of the method "key", "peer" or "web".
func WithDID(method string) Option { return func(n *Node) { n.method = method } }

// Node makes and starts a node, in a temporary folder.
func (n *Network) Node(name string, options ...Option) *Node {
	n.tb.Helper()
	home, err := os.MkdirTemp("", "agentdtest-")
	n.check("make a home", err)
	node := &Node{network: n, Config: agentd.DefaultConfig(home)}
	n.tb.Cleanup(func() {
		defer os.RemoveAll(home)
		node.Stop()
	})
	c := &node.Config
	c.Name, c.Now, c.Listen, c.AdminListen = name, n.Now, "127.0.0.1:0", "127.0.0.1:0"
	for _, option := range options {
		option(node)
	}
	if c.Listen == agentd.NoListener {
		c.Network.AllowRanges = append(c.Network.AllowRanges, netip.MustParsePrefix("127.0.0.0/8"))
	} else if c.Listener == nil {
		c.Listener, err = new(net.ListenConfig).Listen(context.Background(), "tcp", c.Listen)
		n.check("listen", err)
		n.keepPort(c.Listener)
	}
	if c.Listener != nil {
		c.Listen = c.Listener.Addr().String()
	}
	_, err = agentd.Init(context.Background(), *c, node.method)
	n.check("make a node", err)
	n.mu.Lock()
	n.nodes = append(n.nodes, node)
	n.mu.Unlock()
	node.Start()
	return node
}

// keepPort holds a connection to a listener until the test ends. The system hands out no
// port that has one, so no other test gets it while the node is stopped.
func (n *Network) keepPort(listener net.Listener) {
	n.tb.Helper()
	near, err := new(net.Dialer).DialContext(context.Background(), "tcp", listener.Addr().String())
	n.check("keep a port", err)
	n.tb.Cleanup(func() { near.Close() })
	far, err := listener.Accept()
	n.check("keep a port", err)
	n.tb.Cleanup(func() { far.Close() })
}

// Start starts a stopped node again, at the same address.
func (n *Node) Start() {
	n.network.tb.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	running, err := agentd.Open(ctx, n.Config)
	if n.Config.Listener = nil; err != nil {
		cancel()
		n.network.check("start a node", err)
		return
	}
	stopped := make(chan error, 1)
	go func() { stopped <- running.Run(ctx) }()
	status := running.Status()
	n.Client, n.DID, n.URL, n.Endpoint, n.AdminURL = running.Client(), status.DID, status.URL, status.Endpoint, status.AdminURL
	if n.preferredEndpoint = n.Endpoint; n.Config.Network.Carriers[0] == "websocket" {
		n.preferredEndpoint = "ws" + strings.TrimPrefix(strings.TrimPrefix(n.Endpoint, "http"), "ws")
	}
	n.running, n.stop = running, func() error {
		n.Close()
		cancel()
		return errors.Join(<-stopped, running.Close())
	}
}

// Stop stops the node and keeps its state. It does nothing if the node is stopped.
func (n *Node) Stop() {
	n.network.tb.Helper()
	if n.running != nil {
		n.running = nil
		n.network.check("stop a node", n.stop())
	}
}
