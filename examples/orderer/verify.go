package main

import (
	"bufio"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/command"
)

// verifyCommand prints a commit only if a certificate proves it. It trusts the committee's file
// and nothing else, so the other two files may come from anyone.
func verifyCommand(flags *flag.FlagSet, args []string, stdout io.Writer) error {
	committeeFile := flags.String("committee", "", "a `file` with the [committee] that you trust, such as a validator's config")
	certificateFile := flags.String("certificate", "", "the `file` with the answer of /v1/commits/N/certificate")
	commitFile := flags.String("commit", "", "the `file` with the answer of /v1/commits/N/raw")
	index := flags.Uint64("index", 0, "fail unless the commit has this `index` (default: any)")
	if err := command.ParseFlags(flags, args, "committee", "certificate", "commit"); err != nil {
		return err
	}
	committee, err := loadCommittee(*committeeFile)
	if err != nil {
		return fmt.Errorf("-committee: %w", err)
	}
	proven, err := readCertified(*certificateFile, committee)
	if err != nil {
		return fmt.Errorf("-certificate: %w", err)
	}
	commit, err := readRawCommit(*commitFile, committee)
	if err != nil {
		return fmt.Errorf("-commit: %w", err)
	}
	if commit.Index != proven.Index || commit.Digest != proven.Digest {
		return fmt.Errorf("the commit is not proven: it is commit %d with the digest %v, but the certificate is for commit %d with the digest %v",
			commit.Index, commit.Digest, proven.Index, proven.Digest)
	}
	if given(flags, "index") && commit.Index != consensus.Index(*index) {
		return fmt.Errorf("the files prove commit %d, and not commit %d", commit.Index, *index)
	}
	out := bufio.NewWriter(stdout)
	if err := writeCommitLine(out, commit); err != nil {
		return err
	}
	return out.Flush()
}

// readCertified returns the index and the digest that the signatures prove. It ignores those
// that the server has written beside them.
func readCertified(file string, committee *dag.Committee) (proven certified, err error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return proven, err
	}
	var answer struct{ Certificate consensus.Certificate }
	if err := json.Unmarshal(data, &answer); err != nil || len(answer.Certificate) == 0 {
		return proven, fmt.Errorf("%s is not JSON with a certificate: save the answer of /v1/commits/N/certificate with curl -f -o", file)
	}
	proven.Certificate = answer.Certificate
	proven.Index, proven.Digest, err = answer.Certificate.Verify(committee)
	if err != nil {
		return certified{}, fmt.Errorf("%s proves nothing for the committee with the fingerprint %v: %w", file, committee.Fingerprint(), err)
	}
	return proven, nil
}

func readRawCommit(file string, committee *dag.Committee) (consensus.Commit, error) {
	data, err := os.ReadFile(file)
	if err != nil {
		return consensus.Commit{}, err
	}
	commit, err := consensus.ParseCommit(committee, data)
	if err != nil {
		return commit, fmt.Errorf("%s is not a whole answer of /v1/commits/N/raw from this committee: %w", file, err)
	}
	return commit, nil
}
