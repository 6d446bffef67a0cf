package chain

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/dag"
)

func TestABadConfigNamesItsField(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"Config.Application":       func(c *Config) { c.Application = nil },
		"Config.Disk":              func(c *Config) { c.Disk = nil },
		"one of Config.Sources":    func(c *Config) { c.Sources = []Source{nil} },
		"only one of":              func(c *Config) { c.Signer, c.Network = signerOf(0), TCP(nil) },
		"neither":                  func(c *Config) { c.Sources = nil },
		"Params.Chain":             func(c *Config) { c.Genesis.Params.Chain = "" },
		"Params.Epoch":             func(c *Config) { c.Genesis.Params.Epoch = 1 },
		"Params.Depth":             func(c *Config) { c.Genesis.Params.Depth = 1 },
		"Params.Budget":            func(c *Config) { c.Genesis.Params.Budget = &dag.Budget{Crash: 1} },
		"Genesis.Interval":         func(c *Config) { c.Genesis.Interval = -time.Second },
		"Genesis.MaxBlockBytes is": func(c *Config) { c.Genesis.MaxBlockBytes = -1 },
		"no room for two":          func(c *Config) { c.Genesis.MaxBlockBytes = 1000 },
		"0 members":                func(c *Config) { c.Genesis.Validators = nil },
	} {
		c := Config{Genesis: genesisOf(1), Application: new(ledger), Disk: Dir("unused"), Sources: []Source{down()}}
		_, err := New(c)
		require.NoError(t, err)
		spoil(&c)
		_, err = New(c)
		require.ErrorContains(t, err, want)
	}
}

func TestAnotherNetworkMayHaveOtherAddresses(t *testing.T) {
	g := genesisOf(1)
	g.Validators[0].Addr = "/run/validator.sock"
	require.NoError(t, g.CheckValidators([]Validator{{Key: keyOf(1), Stake: 1}}))
	g.Validators[0].Addr = ":9000"
	require.ErrorIs(t, g.CheckValidators([]Validator{{Key: keyOf(1), Stake: 1}}), ErrBadValidators)
}
