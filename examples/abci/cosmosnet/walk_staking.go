package main

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
)

// joinerPower is so small that the chain never needs that validator, which must not get it jailed.
const joinerPower = genesisPower / 10

// noCurvePoint has the length of a public key, but no point of the curve has 2 for its y.
func noCurvePoint() ed25519.PubKey {
	key := make(ed25519.PubKey, ed25519.PubKeySize)
	key[0] = 2
	return key
}

func (n *node) consensusKey(ctx context.Context) (ed25519.PubKey, error) {
	printed, err := n.orcad(ctx, "comet", "show-validator")
	if err != nil {
		return nil, err
	}
	return base64.StdEncoding.DecodeString(document(printed).text("key"))
}

// consensusAddress returns the name that the application's events have for a validator.
func (w *walk) consensusAddress(ctx context.Context, key crypto.PubKey) (string, error) {
	printed, err := w.full.orcad(ctx, "keys", "parse", key.Address().String(), "--output", "json")
	if err != nil {
		return "", err
	}
	var forms []string
	if err := json.Unmarshal(document(printed).at("formats"), &forms); err != nil {
		return "", err
	}
	for _, form := range forms {
		if strings.HasPrefix(form, "cosmosvalcons1") {
			return form, nil
		}
	}
	return "", fmt.Errorf("no consensus address is among %s", forms)
}

// power returns what the engine, and not the application, has for a key at a height.
func (w *walk) power(ctx context.Context, key crypto.PubKey, height int64) (int64, error) {
	set, err := w.observer().rpc.Validators(ctx, &height, nil, nil)
	if err != nil {
		return 0, err
	}
	for _, validator := range set.Validators {
		if validator.PubKey.Equals(key) {
			return validator.VotingPower, nil
		}
	}
	return 0, nil
}

func (w *walk) awaitPower(ctx context.Context, key crypto.PubKey, want int64) error {
	return eventually(ctx, func() error {
		height, err := w.observer().height(ctx)
		if err != nil {
			return err
		}
		got, err := w.power(ctx, key, height)
		if err == nil && got != want {
			err = fmt.Errorf("validator %s has the power %d at height %d, not %d", key.Address(), got, height, want)
		}
		return err
	})
}

func (w *walk) delegate(ctx context.Context) (string, error) {
	const added = genesisPower / 20
	validator := w.observer()
	shown, err := validator.orcad(ctx, "keys", "show", validator.operator.Name, "--bech", "val")
	if err != nil {
		return "", err
	}
	key, err := validator.consensusKey(ctx)
	if err != nil {
		return "", err
	}
	if _, err := w.full.transact(ctx, w.full.operator, "staking", "delegate", document(shown).text("address"), coins(added*coinsPerPower)); err != nil {
		return "", err
	}
	return fmt.Sprintf("the power of %s rose to %d", validator.name, genesisPower+added), w.awaitPower(ctx, key, genesisPower+added)
}

// register funds an account in a node's home, which then creates a validator.
func (w *walk) register(ctx context.Context, at *node, owner account, key ed25519.PubKey, power int64) error {
	funded, err := w.full.send(ctx, owner, (power+2)*coinsPerPower) // with enough for fees
	if err != nil {
		return err
	}
	if err := at.reach(ctx, funded.Height); err != nil {
		return err
	}
	description := fmt.Appendf(nil, `{
		"pubkey": %s, "amount": %q, "moniker": %q, "min-self-delegation": "1",
		"commission-rate": "0.1", "commission-max-rate": "0.2", "commission-max-change-rate": "0.01"
	}`, keyJSON(key), coins(power*coinsPerPower), at.name)
	file := at.file("validator.json")
	if err := os.WriteFile(file, description, 0o600); err != nil {
		return err
	}
	if _, err := at.transact(ctx, owner, "staking", "create-validator", file); err != nil {
		return err
	}
	return w.awaitPower(ctx, key, power)
}

func (w *walk) createValidator(ctx context.Context) (string, error) {
	key, err := w.joiner.consensusKey(ctx)
	if err != nil {
		return "", err
	}
	if err := w.register(ctx, w.joiner, w.joiner.operator, key, joinerPower); err != nil {
		return "", err
	}
	return fmt.Sprintf("the new node became the seventh validator, with the power %d, and signs", joinerPower), w.awaitSigning(ctx, key)
}

// rotateKey gives the seventh validator a new key, and keeps its data.
func (w *walk) rotateKey(ctx context.Context) (string, error) {
	spare := &node{network: w.network, home: filepath.Join(w.dir, "spare")}
	if _, err := spare.orcad(ctx, "init", "spare"); err != nil {
		return "", err
	}
	key, err := spare.consensusKey(ctx)
	if err != nil {
		return "", err
	}
	if _, err := w.joiner.transact(ctx, w.joiner.operator, "staking", "rotate-cons-pub-key", keyJSON(key)); err != nil {
		return "", err
	}
	if err := w.awaitPower(ctx, key, joinerPower); err != nil {
		return "", err
	}
	if err := w.joiner.stop(); err != nil {
		return "", err
	}
	const keyFile = "priv_validator_key.json"
	if err := os.Rename(spare.file(keyFile), w.joiner.file(keyFile)); err != nil {
		return "", err
	}
	if err := w.restart(ctx, w.joiner); err != nil {
		return "", err
	}
	return "it changed its consensus key, and signs with the new one", w.awaitSigning(ctx, key)
}

func keyJSON(key ed25519.PubKey) string {
	return fmt.Sprintf(`{"@type": "/cosmos.crypto.ed25519.PubKey", "key": %q}`, base64.StdEncoding.EncodeToString(key))
}

func (w *walk) createKeylessValidator(ctx context.Context) (string, error) {
	owner, err := w.full.newAccount(ctx, "careless")
	if err != nil {
		return "", err
	}
	if err := w.register(ctx, w.full, owner, noCurvePoint(), 1); err != nil {
		return "", err
	}
	address, err := w.consensusAddress(ctx, noCurvePoint())
	if err != nil {
		return "", err
	}
	w.absentees = append(w.absentees, address)
	_, err = w.full.send(ctx, owner, 1)
	return "a validator whose key is no curve point joined the set, and the chain goes on", err
}

func (w *walk) jailAndUnjail(ctx context.Context) (string, error) {
	victim := w.nodes[validatorCount-1]
	key, err := victim.consensusKey(ctx)
	if err != nil {
		return "", err
	}
	address, err := w.consensusAddress(ctx, key)
	if err != nil {
		return "", err
	}
	w.absentees = append(w.absentees, address)
	victim.kill()
	if err := w.awaitPower(ctx, key, 0); err != nil {
		return "", err
	}
	if err := w.restart(ctx, victim); err != nil {
		return "", err
	}
	if _, err := victim.transact(ctx, victim.operator, "slashing", "unjail"); err != nil {
		return "", err
	}
	// The SDK's default penalty for downtime is a hundredth of the stake.
	if err := w.awaitPower(ctx, key, genesisPower-genesisPower/100); err != nil {
		return "", err
	}
	return victim.name + " was killed, jailed, restarted and unjailed, and signs again", w.awaitSigning(ctx, key)
}

// awaitSigning waits for a block that counts a member of the set as having signed the one before.
func (w *walk) awaitSigning(ctx context.Context, key crypto.PubKey) error {
	address, err := w.consensusAddress(ctx, key)
	if err != nil {
		return err
	}
	return eventually(ctx, func() error {
		height, err := w.observer().height(ctx)
		if err != nil {
			return err
		}
		power, err := w.power(ctx, key, height-1)
		if err != nil {
			return err
		}
		missing, err := w.namedIn(ctx, height, "liveness")
		if err == nil && (power == 0 || slices.Contains(missing, address)) {
			err = fmt.Errorf("%s did not sign block %d", address, height-1)
		}
		return err
	})
}

// namedIn returns the validators that a block's events of one type are about. The slashing module
// emits "liveness" for each missed block, and "slash" when it jails.
func (w *walk) namedIn(ctx context.Context, height int64, eventType string) (addresses []string, err error) {
	results, err := w.observer().rpc.BlockResults(ctx, &height)
	if err != nil {
		return nil, err
	}
	for _, event := range results.FinalizeBlockEvents {
		for _, attribute := range event.Attributes {
			if event.Type == eventType && attribute.Key == "address" {
				addresses = append(addresses, attribute.Value)
			}
		}
	}
	return addresses, nil
}

// auditJailings reads the whole chain.
func (w *walk) auditJailings(ctx context.Context) (string, error) {
	if err := w.awaitPower(ctx, noCurvePoint(), 0); err != nil {
		return "", err
	}
	last, err := w.observer().height(ctx)
	if err != nil {
		return "", err
	}
	if err := w.observer().reach(ctx, last); err != nil {
		return "", err
	}
	var jailed []string
	for height := int64(1); height <= last; height++ {
		addresses, err := w.namedIn(ctx, height, "slash")
		if err != nil {
			return "", err
		}
		jailed = append(jailed, addresses...)
	}
	slices.Sort(jailed)
	slices.Sort(w.absentees)
	if !slices.Equal(jailed, w.absentees) {
		return "", fmt.Errorf("the chain jailed %s, but the absent validators were %s", jailed, w.absentees)
	}
	return fmt.Sprintf("in %d blocks, with a window of %d, only the killed and the keyless validator were jailed", last, signingWindow), nil
}
