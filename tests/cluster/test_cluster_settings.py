"""[cluster], and what overrides it."""

import resource

import pytest
from studies import assert_same_results, command

from tmsk_dist.checks import memory_limit
from tmsk_dist.cluster.local import local_size
from tmsk_dist.errors import InputError
from tmsk_dist.specification.study_file import read_study_file

SLURM = {"kind": "slurm", "workers": 9, "options": {"queue": "short"}, "wait": 5.0}


@pytest.mark.parametrize(
    ("environment", "overrides", "expected"),
    [
        ({"WORKERS": "3"}, [], SLURM | {"workers": 3}),
        ({"WORKERS": "3"}, ["cluster.workers=4"], SLURM | {"workers": 4}),
        ({}, ["cluster.options.cores=2"], SLURM | {"options": {"queue": "short", "cores": 2}}),
        ({"ADDRESS": "tcp://a:1"}, [], {"address": "tcp://a:1", "wait": 5.0}),
        ({"ADDRESS": "tcp://a:1"}, ["cluster.kind=local"], {"kind": "local", "wait": 5.0}),
        ({"KIND": "local", "ADDRESS": ""}, [], {"kind": "local", "workers": 9, "wait": 5.0}),
        ({}, ["cluster.kind=a:B"], {"kind": "a:B", "workers": 9, "wait": 5.0}),
        ({}, ["cluster={workers=1}"], {"workers": 1}),
    ],
)
def test_the_environment_overrides_the_file_and_flags_override_both(
    project, monkeypatch, environment, overrides, expected
):
    for key, value in environment.items():
        monkeypatch.setenv(f"TMSK_CLUSTER_{key}", value)
    table = read_study_file(project.change(cluster=SLURM).file, overrides).cluster
    assert table.model_dump(exclude_unset=True) == expected


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "slurn"}, 'kind must be "local", "slurm" or a class'),
        ({"kind": "slurm", "address": "tcp://a:1"}, "give one of kind, address and scheduler_file"),
        ({"kind": "slurm", "walltime": "1:00:00"}, "go in cluster.options"),
        ({"options": {"cores": 1}}, 'options applies only with a kind such as "slurm"'),
        ({"address": "tls://a:1", "tls_cert": "a.pem"}, "takes both tls_ca_file and tls_cert"),
        ({"address": "tls://a:1", "tls_cert": "a.pem", "tls_ca_file": "a.pem"}, "tls_ca_file must name a file"),
        ({"kind": "no_such_package:Cluster"}, "cannot be imported"),
        ({"wait": 0}, "cluster.wait should be greater than 0"),
    ],
)
def test_a_bad_table_is_refused_before_any_run(project, table, message):
    code, _, log = command("run", project.change(cluster=table).file)
    assert (code, message in log) == (2, True), log
    assert not project.calls()


def test_a_misspelt_variable_is_refused(project, monkeypatch):
    monkeypatch.setenv("TMSK_CLUSTER_ADRESS", "tcp://a:1")
    with pytest.raises(InputError, match="did you mean 'TMSK_CLUSTER_ADDRESS'"):
        read_study_file(project.file)


@pytest.mark.slow
def test_any_cluster_class_works_by_its_import_name(project, reference):
    options = {"threads_per_worker": 2, "processes": False}
    code, _, log = command(
        "run",
        project.change(cluster={"kind": "distributed.LocalCluster", "workers": 1, "wait": 60, "options": options}).file,
    )
    assert code == 0, log
    assert_same_results(project, reference)


def test_local_workers_share_the_memory_however_many_cpus_there_are(monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    assert local_size(2, None) == (2, memory_limit() // 2)
    assert local_size(2, "1GB") == (2, 10**9)


def test_a_cluster_beyond_the_hard_limit_on_open_files_is_refused(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (50, 50))
    monkeypatch.setattr(resource, "setrlimit", lambda *_: None)
    with pytest.raises(InputError, match=r"5 workers needs about .* open files and the limit is 50; raise `ulimit"):
        local_size(5, None)
