package main

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestOnlyAbandonedBackupsAreRemoved(t *testing.T) {
	dir, now := t.TempDir(), time.Now()
	ages := map[string]time.Duration{".agentd-backup-1": 25 * time.Hour, ".agentd-backup-2": time.Hour, "acme.backup": 25 * time.Hour}
	for name, age := range ages {
		OK(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
		OK(t, os.Chtimes(filepath.Join(dir, name), now, now.Add(-age)))
	}
	removeAbandoned(dir, now)
	var left string
	for _, entry := range Must(os.ReadDir(dir)) {
		left += entry.Name() + " "
	}
	Equal(t, left, ".agentd-backup-2 acme.backup ")
}
