package home

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"time"

	cmted25519 "github.com/cometbft/cometbft/crypto/ed25519"
	cmt "github.com/cometbft/cometbft/types"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/examples/abci/abcinode"
	"github.com/odontoceti-bft/odontoceti/examples/abci/internal/input"
)

// MaxGenesisBytes is the size of the largest genesis file.
const MaxGenesisBytes = 1 << 30

// These are the settings of a genesis without an "odontoceti" object. A chain's identity covers them, so they never change.
const (
	defaultInterval   = 100 * time.Millisecond
	defaultOverlap    = 1
	defaultMaxTxBytes = 1 << 20
)

// genesisParts are the values of a genesis whose meaning depends on others.
type genesisParts struct {
	height, appHash, appState input.Value
	// The SDK keeps in consensus what CometBFT keeps in params and validators.
	consensus, params, validators input.Value
}

// readGenesis reads a genesis in CometBFT's form or in the SDK's. Like them it ignores a key that it does not know, but
// it also warns of that key.
func (h *Home) readGenesis(path string) error {
	return readJSON(path, MaxGenesisBytes, func(file input.Value) (err error) {
		unknown := func(v input.Value) error {
			if v.Given() && len(h.Warnings) < maxWarnings {
				h.warn(path, v.Errorf("%.80q is ignored", v.Name()))
			}
			return nil
		}
		g := &h.Genesis
		*g = abcinode.Genesis{
			Version: abcinode.Version2, Params: abcinode.DefaultParams(),
			Interval: defaultInterval, Overlap: defaultOverlap, MaxTxBytes: defaultMaxTxBytes,
		}
		var parts genesisParts
		err = input.OpenObject(input.Fields{
			"chain_id":         input.Name(&g.ChainID),
			"genesis_time":     input.Time(&g.Time),
			"odontoceti":       input.Object(Settings(g)),
			"initial_height":   input.Keep(&parts.height),
			"app_hash":         input.Keep(&parts.appHash),
			"app_state":        input.Keep(&parts.appState),
			"consensus":        input.Keep(&parts.consensus),
			"consensus_params": input.Keep(&parts.params),
			"validators":       input.Keep(&parts.validators),
			"app_name":         input.Ignore,
			"app_version":      input.Ignore,
		}, unknown)(file)
		if err != nil {
			return err
		}
		if err := h.completeGenesis(parts, unknown); err != nil {
			return err
		}
		if rounding := parts.appState.CheckPrecision(); rounding != nil {
			h.warn(path, rounding)
		}
		return nil
	})
}

func (h *Home) completeGenesis(parts genesisParts, unknown input.Reader) error {
	g := &h.Genesis
	appHash := input.Parsed(&g.AppHash, "hexadecimal", hex.DecodeString)
	var names []string
	validators := input.Array(func(v input.Value) error {
		validator, name, err := readValidator(v)
		g.Validators = append(g.Validators, validator)
		names = append(names, name)
		return err
	})
	consensus := input.Fields{"params": Params(g.Params, unknown), "validators": validators}
	var err error
	// If a file has both forms, the SDK reads CometBFT's form when the initial height is in quotes.
	if parts.consensus.Given() && (!parts.height.IsString() || !parts.params.Given()) {
		appHash = input.Parsed(&g.AppHash, "base64", base64.StdEncoding.DecodeString)
		err = errors.Join(unknown(parts.params), unknown(parts.validators), input.OpenObject(consensus, unknown)(parts.consensus))
	} else {
		err = errors.Join(unknown(parts.consensus), consensus["params"](parts.params), validators(parts.validators))
	}
	if err := errors.Join(err, appHash(parts.appHash), input.QuotedNumber(&g.InitialHeight)(parts.height)); err != nil {
		return err
	}
	g.AppState, err = parts.appState.Canonical()
	if err == nil && len(g.Validators) == 0 {
		g.Founders, err = findFounders(parts.appState)
	}
	if err != nil {
		return err
	}
	h.Document = DocumentOf(*g)
	for i, name := range names {
		h.Document.Validators[i].Name = name
	}
	return CheckGenesis(*g)
}

func readValidator(v input.Value) (validator abcinode.Validator, name string, err error) {
	var address input.Value
	err = input.OpenObject(input.Fields{
		"pub_key": publicKey(&validator.Key),
		"power":   input.QuotedNumber(&validator.Power),
		"name":    input.Text(&name),
		"address": input.Keep(&address),
	}, input.Ignore)(v)
	switch {
	case err != nil:
	case validator.Key == crypto.PublicKey{}:
		err = v.Errorf("a validator has no pub_key")
	case validator.Power <= 0:
		err = v.Errorf("a validator has the power %d", validator.Power)
	default:
		err = checkAddress(address, validator.Key)
	}
	return validator, name, err
}

// DocumentOf returns a genesis as CometBFT's RPC shows it. The two share the app state.
func DocumentOf(g abcinode.Genesis) *cmt.GenesisDoc {
	d := &cmt.GenesisDoc{
		ChainID: g.ChainID, GenesisTime: g.Time.UTC(), InitialHeight: max(g.InitialHeight, 1),
		ConsensusParams: g.Params, AppHash: g.AppHash, AppState: g.AppState,
	}
	for _, v := range g.Validators {
		key := cmted25519.PubKey(v.Key[:])
		d.Validators = append(d.Validators, cmt.GenesisValidator{Address: key.Address(), PubKey: key, Power: v.Power})
	}
	return d
}

// CheckGenesis returns the error of [abcinode.Genesis.Chain], with a file's keys in place of the Go fields.
func CheckGenesis(g abcinode.Genesis) error {
	if g.Time.IsZero() {
		return errors.New("it has no genesis_time, on which all nodes must agree")
	}
	g.AppState = nil // which is never at fault, and may be large
	if _, err := g.Chain(); err != nil {
		return errors.New(inFileTerms(err.Error()))
	}
	return nil
}
