package main

import (
	"net/http"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/health"
)

// silentRetries is how many retry intervals make a peer silent: five heartbeats.
const silentRetries = 20

// A status is the answer to /v1/status.
type status struct {
	State               consensus.State    `json:"state"`
	MissingStake        dag.Stake          `json:"missing_stake"`
	Validator           dag.Author         `json:"validator"`
	Chain               string             `json:"chain"`
	Fingerprint         crypto.Digest      `json:"fingerprint"`
	MaxTransactionBytes int                `json:"max_transaction_bytes"`
	First               consensus.Index    `json:"first"`
	Committed           consensus.Index    `json:"committed"`
	Ordered             consensus.Index    `json:"ordered"`
	DiskWaitSeconds     float64            `json:"disk_wait_seconds"`
	Round               dag.Round          `json:"round"`
	Peers               []peerStatus       `json:"peers"`
	Evidence            []dag.Equivocation `json:"evidence"`
	Committee           committeeView      `json:"committee"`
}

type peerStatus struct {
	Validator dag.Author       `json:"validator"`
	Key       crypto.PublicKey `json:"key"`
	Address   string           `json:"address"`
	Up        bool             `json:"up"`
	Answered  bool             `json:"answered"`
	Link      consensus.Link   `json:"link"`
	Outbound  bool             `json:"outbound"`
	Inbound   bool             `json:"inbound"`
	Committed consensus.Index  `json:"committed"`
	Round     dag.Round        `json:"round"`
	Shunned   bool             `json:"shunned"`
	Unawaited bool             `json:"unawaited"`
	Unlinked  bool             `json:"unlinked"`
	Reason    consensus.Reason `json:"reason,omitempty"`
	// The errors are the last of their kind, and outlast their cause.
	ConnectionError string `json:"connection_error,omitempty"`
	MessageError    string `json:"message_error,omitempty"`
}

func (v *validator) status() status {
	core := v.core.Status()
	committee := v.config.committee
	s := status{
		State:               core.State,
		MissingStake:        core.MissingStake,
		Validator:           core.Self,
		First:               core.First,
		Committed:           core.Committed,
		Ordered:             core.Ordered,
		Round:               core.Round,
		DiskWaitSeconds:     core.DiskWait.Seconds(),
		Chain:               committee.Params().Chain,
		Fingerprint:         committee.Fingerprint(),
		MaxTransactionBytes: committee.Params().MaxTransactionBytes,
		Committee:           viewOf(committee),
		// Empty lists are [] in JSON, not null.
		Peers:    []peerStatus{},
		Evidence: append([]dag.Equivocation{}, v.core.Evidence()...),
	}
	for _, link := range v.endpoint.Peers() {
		author, _ := committee.Author(link.Key)
		peer := core.Peers[author]
		s.Peers = append(s.Peers, peerStatus{
			Validator:       author,
			Key:             peer.Key,
			Address:         v.config.peers[author].Addr,
			Up:              link.Connected && time.Since(peer.LastHeard) < v.silence(),
			Answered:        peer.Answered,
			Link:            peer.Link,
			Outbound:        link.Outbound,
			Inbound:         link.Inbound,
			Committed:       peer.Committed,
			Round:           peer.Round,
			Shunned:         peer.Shunned,
			Unawaited:       peer.Unawaited,
			Unlinked:        peer.Unlinked,
			Reason:          peer.Reason,
			ConnectionError: errorText(link.LastError),
			MessageError:    errorText(peer.LastError),
		})
	}
	return s
}

// silence is how long a peer may go unheard and still be up.
func (v *validator) silence() time.Duration { return silentRetries * v.config.retryInterval }

func notOrdering(state consensus.State) error {
	return problemf(http.StatusServiceUnavailable, "the validator is not ordering: its state is %s", state)
}

func stoppingProblem() error {
	return problemf(http.StatusServiceUnavailable, "the validator is stopping")
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

func (s *server) getStatus(w http.ResponseWriter, _ *http.Request) error {
	writeJSON(w, http.StatusOK, s.status())
	return nil
}

func (s *server) getHealth(w http.ResponseWriter, _ *http.Request) error {
	state := s.core.Status().State
	if !health.Good(state) {
		return notOrdering(state)
	}
	writeJSON(w, http.StatusOK, map[string]consensus.State{"state": state})
	return nil
}
