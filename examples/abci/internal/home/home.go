// Package home reads the directory that a CometBFT or Cosmos SDK node calls its home: config.toml, the genesis and the keys.
package home

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
)

// A Home is all that a node reads from its home directory.
type Home struct {
	Config  *Config
	Genesis abcinode.Genesis
	// Document is the genesis as CometBFT's RPC shows it.
	Document *cmt.GenesisDoc
	// Signer is nil if there is no validator's key.
	Signer crypto.Signer
	// NodeID is CometBFT's name for the node, or empty if there is no key for one.
	NodeID string
	// QueryPort is the "host:port" of the application's gRPC, or empty.
	QueryPort string
	// Warnings are for the operator. They name what the files contain that has no effect or looks like a mistake.
	Warnings []string
}

// Read checks all files of a home. It writes nothing.
func Read(dir string) (_ *Home, err error) {
	h := &Home{QueryPort: readQueryPort(dir)}
	h.Config, err = h.readConfig(dir)
	if err != nil {
		return nil, err
	}
	h.Signer, err = readValidatorKey(h.Config.PrivValidatorKeyFile())
	if errors.Is(err, fs.ErrNotExist) {
		h.warn(h.Config.PrivValidatorKeyFile(), errors.New("there is no such file, so the node is never a validator"))
	} else if err != nil {
		return nil, err
	}
	h.NodeID, err = readNodeID(h.Config.NodeKeyFile())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err := h.readGenesis(h.Config.GenesisFile()); err != nil {
		return nil, err
	}
	return h, nil
}

// DataDir is where the node keeps its blocks. It lies inside CometBFT's data directory, so that "unsafe-reset-all"
// removes it.
func (h *Home) DataDir() string { return filepath.Join(h.Config.DBDir(), "odontoceti") }

// maxWarnings keeps a file of another kind from filling the log.
const maxWarnings = 20

func (h *Home) warn(path string, about error) {
	if len(h.Warnings) < maxWarnings {
		h.Warnings = append(h.Warnings, fmt.Sprintf("%s: %v", path, about))
	}
}
