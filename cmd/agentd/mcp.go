package main

import (
	"context"
	"errors"
	"os"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/mcptools"
)

func mcpCommand() *cli.Command {
	return command("mcp", "serve payment tools to an AI agent over stdio, with the rights of AGENTD_API_KEY", nil, serveMCP)
}

func serveMCP(c *call) error {
	if strings.TrimSpace(os.Getenv("AGENTD_API_KEY")) == "" {
		return errors.New("set AGENTD_API_KEY to a key from `agentd apikey create`; `agentd mcp` never acts as the operator")
	}
	// The node is looked for at each call, so it may start later, or restart on another port.
	server := mcptools.NewServer(agentd.Version(), func(context.Context) (*client.Client, error) { return c.client() })
	ctx := c.Context.Context
	if err := server.Run(ctx, &mcp.StdioTransport{}); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}
