package agentd_test

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

var writeHome = flag.String("write-home", "", "the name of a new home to write in testdata")

// fixtureTime is when the homes in testdata were written, and when they are opened.
var fixtureTime = time.Date(2030, 1, 2, 12, 0, 0, 0, time.UTC)

func atFixtureTime(t *testing.T) world.World {
	w := world.New(t)
	w.Advance(fixtureTime.Sub(w.Now()))
	return w
}

// recordedLists are the routes whose answers a home is kept with.
var recordedLists = strings.Fields("connections transactions peers rates events invitations api-keys agents tokens services attestations outbox")

func TestWriteAHome(t *testing.T) {
	if *writeHome == "" {
		t.Skip("it writes a fixture, and runs only with -write-home")
	}
	w := atFixtureTime(t)
	n := w.NewNode("Fixture")
	wallet, connection := w.ConnectWallet(n, world.Limited)
	for _, amount := range []string{"100", "101"} {
		wallet.Send(world.TransferMessage(wallet, connection, amount))
	}
	Must(n.Serve(t.Context(), api.Service{Capability: world.Translate, URL: "https://service.example"}))
	w.Granted(n)
	w.OAuthClient(n, "agent", "read")
	Must(n.CreateInvitation(t.Context(), api.InvitationRequest{}))
	_, key := w.Key(n, "test", "admin")
	Must(n.Checkpoint(t.Context()))
	save := func(name string, content []byte) {
		OK(t, os.WriteFile(filepath.Join(n.Config.Home, name), content, 0o600))
	}
	for _, list := range recordedLists {
		save(list+".json", []byte(world.Fetch(t, "GET", n.AdminURL+"/v1/"+list, "", "Authorization", key).Body))
	}
	var backup, archive bytes.Buffer
	OK(t, n.Backup(t.Context(), &backup))
	save("backup", backup.Bytes())
	save("authorization", []byte(key))
	n.Stop()
	files := zip.NewWriter(&archive)
	OK(t, errors.Join(files.AddFS(os.DirFS(n.Config.Home)), files.Close(), os.WriteFile(filepath.Join("testdata", *writeHome), archive.Bytes(), 0o600)))
}

// has reports whether got holds all of want. Later releases may add members and items.
func has(got, want any) bool {
	switch want := want.(type) {
	case world.Object:
		members, _ := got.(world.Object)
		for name, member := range want {
			if !has(members[name], member) {
				return false
			}
		}
		return true
	case []any:
		items, _ := got.([]any)
		return !slices.ContainsFunc(want, func(item any) bool {
			return !slices.ContainsFunc(items, func(other any) bool { return has(other, item) })
		})
	}
	return got == want
}

func TestReleasedHomesAndBackupsOpenWhole(t *testing.T) {
	homes := Must(filepath.Glob("testdata/format-*.zip"))
	Equal(t, len(homes) > 0, true)
	for _, path := range homes {
		for _, from := range []string{"home", "backup"} {
			t.Run(filepath.Base(path)+" "+from, func(t *testing.T) {
				content, dir := ReadFile(t, path), t.TempDir()
				OK(t, os.CopyFS(dir, Must(zip.NewReader(bytes.NewReader(content), int64(len(content))))))
				read := func(name string) []byte { return ReadFile(t, filepath.Join(dir, name)) }
				w, home := atFixtureTime(t), dir
				if from == "backup" {
					home = Must(agentd.Restore(t.Context(), agentd.DefaultConfig(t.TempDir()), bytes.NewReader(read("backup")), filepath.Join(dir, "wallet.key"))).Home
				}
				n := w.Node("unused")
				n.Stop()
				n.Config = Must(agentd.LoadConfig(home))
				n.Config.Now, n.Config.Listen = w.Now, "127.0.0.1:0"
				n.Start()
				defer n.Stop()
				for _, list := range recordedLists {
					var got, want any
					OK(t, json.Unmarshal([]byte(world.Fetch(t, "GET", n.AdminURL+"/v1/"+list, "", "Authorization", string(read("authorization"))).Body), &got))
					if OK(t, json.Unmarshal(read(list+".json"), &want)); !has(got, want) || len(want.(world.Object)["items"].([]any)) == 0 {
						t.Errorf("%s: got %v, want %v", list, got, want)
					}
				}
				Equal(t, Must(n.VerifyAudit(t.Context())).Valid, true)
				w.ConnectWallet(n, world.Limited) // Its key still signs and decrypts.
			})
		}
	}
}
