package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/client"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestAPairTakesTheConstraintsOfAnInvitation(t *testing.T) {
	const address = "eip155:1:0x1234a96D359eC26a11e2C2b3d8f8B8942d5Bfcdb"
	line := "agentd pair --per-transaction 200 --daily 250 --currency usd --purposes supp --category-purposes CASH " +
		"--beneficiaries did:example:shop --assets USDC@ethereum --addresses " + address
	ctx, stop := context.WithCancel(t.Context())
	printed, out := io.Pipe()
	app := newApp()
	app.Writer, app.ErrWriter = out, io.Discard
	ended := make(chan error, 1)
	go func() {
		err := app.RunContext(ctx, strings.Fields(line))
		out.CloseWithError(err)
		ended <- err
	}()
	defer func() {
		stop()
		_ = printed.Close()
		testenv.OK(t, <-ended)
	}()

	var pair localPair
	testenv.OK(t, json.NewDecoder(printed).Decode(&pair))
	go func() { _, _ = io.Copy(io.Discard, printed) }() // The end of the line may come by itself.
	b := client.New(pair.B.AdminURL, pair.B.Key)
	defer b.Close()
	connection := testenv.Must(b.Connection(ctx, pair.Connection))
	testenv.Contains(t, strings.Join(connectionInWords(connection), "\n"),
		"up to 200 USD a transaction, 250 USD a day", "(SUPP)", "(CASH)", "only to did:example:shop",
		"only in "+string(agentdtest.Asset), "only to the addresses "+address)
}

func TestAPairRefusesUnclearConstraints(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	stop() // A pair that did start would end at once.
	for given, want := range map[string]string{
		"--daily 5":               "--currency is required",
		"--currency USD":          "--currency goes with a limit",
		"--daily= --currency USD": "--daily",
		"--daily 5 --currency=":   "--currency",
		"--purposes=":             "--purposes is empty",
	} {
		err := newApp().RunContext(ctx, strings.Fields("agentd pair "+given))
		if !errors.As(err, new(misuseError)) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", given, err, want)
		}
	}
}
