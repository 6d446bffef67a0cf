//go:build !release2

package main

import (
	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/dag"
)

func changeSettings(result *chain.Result) {
	result.Settings = &chain.Settings{Format: chain.Format2, MaxBlockBytes: 128 << 20, Params: dag.Params{Overlap: 2}}
}
