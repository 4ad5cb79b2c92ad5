# conda env create -f environment.yml && conda activate lnp-helpers
name: lnp-helpers
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12  # Binder reads a version only in this form
  - make
  - pip
  # the package
  - beautifulsoup4>=4.13.1
  - cycler>=0.10
  - filelock>=3.30
  - ipykernel>=6.29
  - ipython>=8.18
  - ipywidgets>=8.1
  - joblib>=1.4
  - jupyter_client>=8.6
  - matplotlib-base>=3.10
  - nbformat>=5.10
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2
  - papermill>=2.6
  - platformdirs>=4
  - psutil>=5.9
  - pyyaml>=6
  - scipy>=1.15
  - sympy>=1.13
  - tqdm>=4.66
  # spreadsheets, and MATLAB's format 7.3
  - openpyxl>=3.1
  - h5py>=3.11
  # reading, clusters and the book
  - jupyterlab>=4
  - distributed>=2024.8
  - myst-nb>=1.1
  - sphinx>=7
  - sphinx-book-theme>=1.1
  # tests
  - hatchling>=1.27
  - mypy>=1.15
  - nbval>=0.11
  - pint>=0.24.4
  - pytest>=8.3
  - pytest-xdist>=3.6
  - python-build>=1.2
  - ruff>=0.11
  - pip:
      - elephant>=1.2
      - neo>=0.13
      - nitime>=0.11
      - scrapbook>=0.5
      - sphinx-mathjax-offline
      - threadpoolctl>=3.8
      - -e .
