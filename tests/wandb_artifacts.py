"""The part of the stand-in for W&B that keeps runs and their artifacts."""

import hashlib
import json
import re

PROJECT = dict(id='p', internalId='p', name='project', entity={'name': 'team'})
LAST_PAGE = {'__typename': 'PageInfo', 'endCursor': None, 'hasNextPage': False}


class Artifacts:
    def __init__(self, url):
        self.url, self.files, self.groups, self.versions = url, {}, {}, {}
        self.made, self.used = [], []  # pairs of a run and an artifact's id

    def put(self, path, body):
        self.files[path] = self.files[hashlib.md5(body).hexdigest()] = body

    def get(self, path):
        """A manifest is asked for by its address, and a file by its hash."""
        return self.files.get(path) or next(
            self.files[p] for p in path.split('/') if p in self.files
        )

    def names(self, pairs, run):
        return sorted(
            {self.versions[id]['artifactSequence']['name'] for r, id in pairs if r == run}
        )

    def _upload(self, path):
        return dict(id=path, uploadUrl=f'{self.url}/put/{path}', uploadHeaders=[])

    def CreateArtifact(self, input):
        name, digest = input['artifactCollectionName'], input['digest']
        sequence = {'__typename': 'ArtifactSequence', 'name': name, 'project': PROJECT}
        earlier = [v for v in self.versions.values() if v['artifactSequence']['name'] == name]
        unset = 'description', 'metadata', 'historyStep', 'updatedAt', 'commitHash'
        new = dict.fromkeys(unset) | dict(
            __typename='Artifact',
            id=f'{name}-{digest}',
            artifactSequence=sequence | {'latestArtifact': None},
            versionIndex=len(earlier),
            artifactType={'name': input['artifactTypeName']},
            digest=digest,
            digestAlgorithm='MANIFEST_MD5',
            state='PENDING',
            createdAt='2026-01-01T00:00:00',
            **dict(
                ttlDurationSeconds=-2,
                ttlIsInherited=False,
                tags=[],
                aliases=[],
                size=1,
                fileCount=1,
            ),
        )
        version = self.versions.setdefault(new['id'], new)
        if input.get('runName'):
            self.made.append((input['runName'], version['id']))
        return {'createArtifact': {'artifact': version}}

    def CreateArtifactManifest(self, artifactID, **_):
        manifest = dict(id=artifactID, file=self._upload(artifactID))
        return {'createArtifactManifest': {'artifactManifest': manifest}}

    def UpdateArtifactManifest(self, artifactManifestID, **_):
        return {
            'updateArtifactManifest': self.CreateArtifactManifest(artifactManifestID)[
                'createArtifactManifest'
            ]
        }

    def CreateArtifactFiles(self, input):
        nodes = (
            dict(self._upload('file'), artifact={'id': f['artifactID']})
            for f in input['artifactFiles']
        )
        return {'createArtifactFiles': {'files': {'edges': [{'node': node} for node in nodes]}}}

    def CommitArtifact(self, artifactID):
        self.versions[artifactID]['state'] = 'COMMITTED'
        return {'commitArtifact': {'artifact': self.versions[artifactID]}}

    def UseArtifact(self, input=None, **flat):
        input = input or flat
        self.used.append((input['runName'], input['artifactID']))
        return {'useArtifact': {'artifact': {'id': input['artifactID']}}}

    def ArtifactByID(self, id, **_):
        return {'artifact': self.versions[id]}

    def FetchArtifactManifest(self, id):
        return {'artifact': {'currentManifest': {'file': {'directUrl': f'{self.url}/put/{id}'}}}}

    def Runs(self, filters='{}', **_):
        group = json.loads(filters).get('group')
        runs = [
            dict(id=n, name=n, group=g, state='finished', sweepName=None)
            for n, g in self.groups.items()
        ]
        edges = [dict(node=run, cursor='c') for run in runs if group in (None, run['group'])]
        return {'project': dict(runCount=len(edges), runs=dict(edges=edges, pageInfo=LAST_PAGE))}

    def RunOutputArtifacts(self, run, **_):
        nodes = (self.versions[id] for name, id in self.made if name == run)
        edges = [
            {'node': n | {'versionIndex': None} if n['state'] == 'PENDING' else n} for n in nodes
        ]
        return {
            'project': {
                'run': {'artifacts': dict(totalCount=len(edges), pageInfo=LAST_PAGE, edges=edges)}
            }
        }

    def answer(self, query, variables):
        """None for a query that is not about these. Each method has the name of its query."""
        if 'upsertBucket' in query and variables.get('name'):
            self.groups[variables['name']] = variables.get('groupName') or self.groups.get(
                variables['name']
            )
        name = re.search(r'(?:query|mutation) +([A-Z]\w+)', query)
        return getattr(self, name[1])(**variables) if name and hasattr(self, name[1]) else None
