package agentd_test

import (
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/world"
)

func TestMain(m *testing.M) { world.Main(m) }

func TestEverythingOnPostgreSQL(t *testing.T) { world.AgainOnPostgreSQL(t) }
